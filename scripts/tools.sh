# Installs the programs that tests and linters use. Source it from the top of the checkout.

need_tor() {
    export PATH="$PATH:$PWD/target/tools/tor/usr/bin"
    command -v tor >/dev/null && command -v tor-gencert >/dev/null && return
    if command -v apt-get >/dev/null; then
        as_root apt-get update -qq
        # Debian's package would start a tor of its own, on the public network. Unpacking it does not.
        local libraries
        libraries=$(apt-cache depends tor | awk '$1 == "Depends:" && $2 ~ /^(lib|zlib)/ { print $2 }')
        # shellcheck disable=SC2086
        as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-upgrade procps $libraries
        mkdir -p target/tools
        (cd target/tools && apt-get download -qq tor && dpkg-deb -x tor_*.deb tor && rm tor_*.deb)
    elif command -v brew >/dev/null; then
        brew install tor
    else
        echo "The tests need tor and tor-gencert on PATH; install your system's tor package." >&2
        return 1
    fi
}

# For the tests that run in network namespaces, which only Linux has.
need_namespaces() {
    [ "$(uname)" = Linux ] || return 0
    export PATH="$PATH:/usr/sbin"
    command -v ip >/dev/null || install_packages iproute2
    command -v unshare >/dev/null || install_packages util-linux
}

# The test bed, which only Linux has.
need_bed() {
    [ "$(uname)" = Linux ] || return 0
    command -v firefox-esr >/dev/null || command -v firefox >/dev/null || install_packages firefox-esr
    command -v obfs4proxy >/dev/null || install_packages obfs4proxy
}

# Sets ATAMARAW_PYTHON to a Python with what the tests require, unless it names one already.
need_python() {
    [ -n "${ATAMARAW_PYTHON:-}" ] && return
    local environment="$PWD/target/tools/python"
    export ATAMARAW_PYTHON="$environment/bin/python"
    cmp -s crates/research/offline/requirements-test.txt "$environment/installed" && return
    rm -rf "$environment"
    local conda
    if conda=$(find_conda); then
        # PyPI's torch brings gigabytes of CUDA with it.
        "$conda" create -q -y -p "$environment" --override-channels -c conda-forge \
            python=3.11 pip pytorch-cpu numpy onnx onnxruntime scikit-learn
    else
        python3 -m venv "$environment"
    fi
    "$ATAMARAW_PYTHON" -m pip install -q -r crates/research/offline/requirements-test.txt
    cp crates/research/offline/requirements-test.txt "$environment/installed"
}

need_cargo_deny() {
    local prefix="$PWD/target/tools/cargo-deny" conda
    export PATH="$PATH:$prefix/bin"
    command -v cargo-deny >/dev/null && return
    # Compiling it takes minutes.
    if conda=$(find_conda); then
        "$conda" create -q -y -p "$prefix" --override-channels -c conda-forge cargo-deny && return
    fi
    cargo install --locked --debug --root "$prefix" cargo-deny
}

# libFuzzer is built from its C++ source.
need_cxx() {
    command -v "${CXX:-c++}" >/dev/null || install_packages g++
}

# For the test of the Debian package, which runs on any Linux.
need_dpkg() {
    [ "$(uname -s)" != Linux ] || command -v dpkg-shlibdeps >/dev/null && return
    if ! command -v apt-get >/dev/null; then
        echo "The test of the Debian package needs a Debian system, and will fail here." >&2
        return
    fi
    install_packages dpkg-dev
}

install_packages() {
    if ! command -v apt-get >/dev/null; then
        echo "This needs your system's packages for: $*" >&2
        return 1
    fi
    as_root apt-get update -qq
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "$@"
}

find_conda() {
    command -v micromamba || command -v mamba || command -v conda
}

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}
