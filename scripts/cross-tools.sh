# Installs what it takes to build for other systems. Source it from the top of the checkout.

source scripts/tools.sh

# Puts first on PATH a Rust that has its library's source, and that library for macOS and for MSVC.
need_cross_rust() {
    local prefix="$PWD/target/tools/cross-rust" conda
    if conda=$(find_conda); then
        # The earliest version, from ours on, for which conda-forge has all of them.
        local packages=(rust rust-src rust-std-{"$(uname -m)"-unknown-linux-gnu,x86_64-pc-windows-msvc,aarch64-apple-darwin})
        # Without its dependencies, which are a second C compiler.
        [ -x "$prefix/bin/cargo" ] ||
            "$conda" create -q -y -p "$prefix" --override-channels -c conda-forge --no-deps "${packages[@]/%/=1.96.0}"
        export PATH="$prefix/bin:$PATH"
    else
        rustup component add rust-src
        rustup target add x86_64-pc-windows-msvc aarch64-apple-darwin
    fi
}

need_wine() {
    command -v wine >/dev/null && command -v x86_64-w64-mingw32-gcc >/dev/null && command -v zip >/dev/null &&
        command -v unzip >/dev/null && return
    install_packages wine wine64 gcc-mingw-w64-x86-64-win32 zip unzip
}
