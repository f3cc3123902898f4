# bash completion for larder(1)

_larder_offer() {
    mapfile -t -O "${#COMPREPLY[@]}" COMPREPLY < <(compgen "$@")
}

_larder_offer_paths() {
    compopt -o filenames 2>/dev/null
    _larder_offer "$@"
}

# Names of mounts stay text: compgen -W would expand them.
_larder_offer_mounts() {
    local path type
    compopt -o filenames 2>/dev/null
    while read -r _ path type _; do
        printf -v path %b "${path//\\/\\0}"
        [[ $type == fuse.larder && $path == "$1"* ]] && COMPREPLY+=("$path")
    done </proc/self/mounts
    ((${#COMPREPLY[@]})) || _larder_offer -d -- "$1"
}

_larder_options() {
    local folder='--cache-dir --cache-size --min-free --max-idle'
    case $1 in
    unmount) echo --force ;;
    status) echo --json ;;
    warm) echo --pin ;;
    forget) ;;
    cache) echo "$folder" ;;
    *)
        echo "$folder" --depth --recursive --extensions --password-file --encoding --memory \
            --policy --cold --copy --ttl --stale --negative-ttl --timeout --offline --header \
            --header-file --cacert --rw --write-back --write-delay --foreground --verbose
        ;;
    esac
    echo --help --version
}

_larder() {
    local word=${COMP_WORDS[COMP_CWORD]} before=${COMP_WORDS[COMP_CWORD - 1]} command=
    COMPREPLY=()
    ((COMP_CWORD > 1)) && command=${COMP_WORDS[1]}
    [[ $word == = ]] && word=
    [[ $before == = ]] && before=${COMP_WORDS[COMP_CWORD - 2]}

    case $before in
    --cache-dir | --cold) _larder_offer_paths -d -- "$word" ;;
    --password-file | --header-file | --cacert) _larder_offer_paths -f -- "$word" ;;
    --policy) _larder_offer -W 's3fifo sieve lru' -- "$word" ;;
    --copy) _larder_offer -W 'auto always never' -- "$word" ;;
    --encoding) _larder_offer -W 'CP437 CP850 CP866 CP932 CP1251 GBK BIG5 EUC-KR' -- "$word" ;;
    --depth | --extensions | --cache-size | --min-free | --max-idle | --ttl | --stale) ;;
    --negative-ttl | --timeout | --header | --write-delay | -o) ;;
    *)
        if [[ $word == -* ]]; then
            _larder_offer -W "$(_larder_options "$command")" -- "$word"
        elif [[ $command == cache ]]; then
            _larder_offer -W 'list verify prune clear' -- "$word"
        elif [[ $command == unmount || $command == status ]]; then
            _larder_offer_mounts "$word"
        else
            [[ $command ]] || _larder_offer -W 'mount unmount status warm forget cache' -- "$word"
            _larder_offer_paths -f -- "$word"
        fi
        ;;
    esac
}

complete -F _larder larder
