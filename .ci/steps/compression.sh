# The compression tests run with these libraries, and again without them.
apt_install libzstd1 libdeflate0
