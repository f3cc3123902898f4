# shellcheck shell=bash
# What the scripts share. Sourcing it sets $root, the checkout, and changes no directory.

set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
cores=$(nproc)

say() {
    printf '%s\n' "$*" >&2
}

die() {
    say "${0##*/}: $*"
    exit 1
}

# Prints the comment at the top of the calling script, if the arguments ask for help.
help_if_asked() {
    if [[ ${1-} == -h || ${1-} == --help ]]; then
        sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0" | grep -v '^shellcheck'
        exit 0
    fi
}

# Prints the entries of scripts/packages.txt that belong to the given groups.
packages_of() {
    local group
    for group; do
        sed -n "s/^$group: *//p" "$root/scripts/packages.txt"
    done | tr -s ' ' '\n' | sort -u
}

# Installs what is missing of the given groups.
need_packages() {
    if ! command -v apt-get >/dev/null || ! command -v dpkg-query >/dev/null; then
        say "This needs your system's equivalents of these Debian packages:"
        packages_of "$@" | cut -d'|' -f1 | xargs | fold -sw 78 >&2
        return
    fi
    local installed entry missing=()
    installed=$(dpkg-query -Wf '${db:Status-Status} ${Package}\n' | sed -n 's/^installed //p')
    for entry in $(packages_of "$@"); do
        grep -qxF "${entry//|/$'\n'}" <<<"$installed" || missing+=("$entry")
    done
    ((${#missing[@]})) || return 0

    say "Installing ${missing[*]}"
    if ((EUID == 0)); then
        "$root/scripts/install-packages" "${missing[@]}" >&2
    elif command -v sudo >/dev/null; then
        sudo "$root/scripts/install-packages" "${missing[@]}" >&2
    else
        die "there is no sudo here; as root, run: apt-get satisfy ${missing[*]@Q}"
    fi
}

# configure FOLDER [CMAKE OPTIONS]: prepares $root/FOLDER, and speaks only of trouble.
configure() {
    local folder=$root/$1 generator=() output
    shift
    if [[ ! -e $folder/CMakeCache.txt ]] && command -v ninja >/dev/null; then
        generator=(-G Ninja)
    fi
    output=$(cmake -S "$root" -B "$folder" "${generator[@]}" "$@" 2>&1) || die "$output"
}

# compile FOLDER [TARGET...]: shows progress on a terminal, and elsewhere only a failure.
compile() {
    local command=(cmake --build "$root/$1" --parallel "$cores" --target) output
    shift
    if [[ -t 2 ]]; then
        "${command[@]}" "${@:-all}" >&2
    else
        output=$("${command[@]}" "${@:-all}" 2>&1) || die "$(grep -v '^\[[0-9]' <<<"$output")"
    fi
}
