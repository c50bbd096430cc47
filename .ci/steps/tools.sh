# The tests use setpriv, prlimit and unshare, make certificates with openssl, try completion in zsh, and compare with m4.
apt_install util-linux openssl zsh m4
