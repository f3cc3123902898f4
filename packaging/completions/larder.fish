# fish completion for larder(1)

# Whether the command being typed is among the arguments.
function __larder_is
    set -l word (commandline -opc)[2]
    contains -- "$word" unmount status warm forget cache; or set word mount
    contains -- $word $argv
end

function __larder_mounts
    for path in (string replace -rf '^\S+ (\S+) fuse\.larder .*' '$1' </proc/self/mounts)
        printf '%b\n' (string replace -a '\\' '\\0' -- $path)
    end
end

complete -c larder -n 'test (count (commandline -opc)) = 1' -a 'mount unmount status warm forget cache'
complete -c larder -s h -l help -d 'Print help'
complete -c larder -s V -l version -d 'Print the version'

complete -c larder -n '__larder_is unmount status' -f -a '(__larder_mounts)'
complete -c larder -n '__larder_is unmount' -l force -d 'Detach even if busy or stuck'
complete -c larder -n '__larder_is status' -l json -d 'Print JSON'
complete -c larder -n '__larder_is warm' -l pin -d 'Keep the data until it is forgotten'
complete -c larder -n '__larder_is cache' -f -a 'list verify prune clear'

set -l folder -c larder -n '__larder_is mount cache'
complete $folder -l cache-dir -x -a '(__fish_complete_directories)' -d 'Where the cache is'
complete $folder -l cache-size -x -d 'The most that the cache may hold'
complete $folder -l min-free -x -d 'Leave this much of the disk free'
complete $folder -l max-idle -x -d 'Drop what was not read for this long'

set -l mount -c larder -n '__larder_is mount'
complete $mount -l depth -x -d 'Levels of archives that open as directories'
complete $mount -s r -l recursive -d 'Open archives eight levels deep'
complete $mount -l extensions -x -d 'Which names open as directories'
complete $mount -l password-file -r -d 'Passwords to try, one a line'
complete $mount -l encoding -x -a 'CP437 CP850 CP866 CP932 CP1251 GBK BIG5 EUC-KR' -d 'Of names that are not UTF-8'
complete $mount -l memory -d 'Keep the cache in RAM'
complete $mount -l policy -x -a 's3fifo sieve lru' -d 'Eviction policy'
complete $mount -l cold -x -a '(__fish_complete_directories)' -d 'Second tier: a folder or a bucket'
complete $mount -l copy -x -a 'auto always never' -d 'Cache plain files'
complete $mount -l ttl -x -d 'Trust an answer this long'
complete $mount -l stale -x -d 'Then serve it this long while refreshing'
complete $mount -l negative-ttl -x -d 'Trust "not found" this long'
complete $mount -l timeout -x -d 'Give up on an origin that makes no progress'
complete $mount -l offline -d 'Never contact the origin'
complete $mount -l header -x -d 'Send an HTTP header'
complete $mount -l header-file -r -d 'Send HTTP headers, one a line'
complete $mount -l cacert -r -d 'Trust these certificates'
complete $mount -l rw -l write-back -d 'Accept writes, and write them back'
complete $mount -l write-delay -x -d 'Write a changed file back after this long'
complete $mount -s f -l foreground -d 'Stay in the foreground'
complete $mount -s v -l verbose -d 'Log all but cache hits'
complete $mount -s o -x -d 'Mount options'
