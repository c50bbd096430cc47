# The tests use setpriv, prlimit and unshare, make certificates with openssl, and try completion in zsh.
apt_install util-linux openssl zsh
