# The tests start a private one-node Slurm from these, with infra/slurm/dev-slurm.sh.
apt_install slurmctld slurmd slurm-client munge
# They also start hosts in namespaces, and give those accounts and the shipped sudoers file.
apt_install iproute2 mount passwd sudo
