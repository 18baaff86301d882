unreachable='unable to (contact|send message to) qmaster|commlib error'

submit() {
    qsub -terse -V -cwd -S /bin/sh -pe smp "$threads" -j y -o "$logs" \
        -l "h_rss=$((mem_mb / threads))M,h_rt=$((minutes * 60))${gpus:+,gpu=$gpus}" $flags "$1"
}

state() {
    if ! ask qstat; then
        echo running
        return
    fi
    case $(awk -v id="$1" '$1 == id { print $5 }' <<<"$answer") in
    *E*) # Eqw waits for somebody to clear its error, and would then run beside the retry.
        qdel "$1" >&2
        echo failed
        ;;
    ?*) echo running ;;
    *) ask qacct -j "$1" && answered '^(failed|exit_status) +[1-9]' && echo failed || echo success ;;
    esac
}

cancel() { qdel "$@"; }
