# What scripts/release-archive and scripts/debian-package share. Source it with their arguments.
#
# Sets: top, out, binary, run (the command that runs it), version, and stage, an empty folder that is removed at exit.

fail() {
    echo "error: $*" >&2
    exit 1
}

top=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
out=$top/target/dist
binary=
usage="usage: $0 [--binary PATH] [--out DIR]"
while [ $# -gt 0 ]; do
    case $1 in
    --binary) binary=${2:?$usage} ;;
    --out) out=${2:?$usage} ;;
    -h | --help) echo "$usage" && exit ;;
    *) fail "unknown option $1; $usage" ;;
    esac
    shift 2
done

mkdir -p "$out"
out=$(cd "$out" && pwd)
# Beside the results, so that each appears whole by a rename.
stage=$(mktemp -d "$out/.atamaraw-partial-XXXXXX")
trap 'rm -rf "$stage"' EXIT
umask 022

if [ -z "$binary" ]; then
    (cd "$top" && cargo build --release --locked --package atamaraw --features arti --target-dir target)
    binary=$top/target/release/atamaraw
    [ ! -f "$binary.exe" ] || binary=$binary.exe
fi
case $binary in */*) ;; *) binary=./$binary ;; esac
run=("$binary")
[[ $binary == *.exe && $(uname -s) == Linux ]] && run=(wine "$binary")
version=$("${run[@]}" --version) || fail "cannot run $binary on this system"
[[ $version == "atamaraw "* ]] || fail "$binary is not atamaraw"
version=${version#atamaraw }

# Lays out the program and its manuals under a prefix such as /usr.
install_under() {
    local share=$1/share
    mkdir -p "$1/bin" "$share"/{bash-completion/completions,fish/vendor_completions.d,zsh/site-functions}
    install -m 755 "$binary" "$1/bin/atamaraw"
    "$binary" man --out "$share/man/man1"
    "$binary" completions bash >"$share/bash-completion/completions/atamaraw"
    "$binary" completions fish >"$share/fish/vendor_completions.d/atamaraw.fish"
    "$binary" completions zsh >"$share/zsh/site-functions/_atamaraw"
    install_docs "$share/doc/atamaraw"
}

# The second argument is the program's target, if it is not this system.
install_docs() {
    local doc=$1
    mkdir -p "$doc"/{docs,models,packaging}
    install -m 644 "$top"/{README.md,torrc.example,LICENSE-*} "$doc"
    "$top/packaging/notices" "${2:-}" >"$doc/THIRD-PARTY-NOTICES"
    install -m 644 "$top"/docs/*.{md,svg} "$doc/docs"
    install -m 644 "$top/models/README.md" "$doc/models"
    install -m 644 "$top/packaging/atamaraw-bridge.service" "$doc/packaging"
}

# Moves a file of the stage to the results, with its checksum, and prints its path.
publish() {
    local sum=(sha256sum)
    command -v sha256sum >/dev/null || sum=(shasum -a 256)
    (cd "$stage" && "${sum[@]}" "$1" >"$1.sha256" && mv "$1" "$1.sha256" "$out")
    echo "$out/$1"
}
