unreachable='unable to contact slurm controller|socket timed out|zero bytes were transmitted'

submit() {
    sbatch --parsable -J "$name" -c "$threads" --mem "$mem_mb" -t "$minutes" \
        ${gpus:+--gpus "$gpus"} -o "$logs/%j.log" $flags "$1" | cut -d';' -f1
}

find_submitted() { timeout 30 squeue -h -t all -n "$name" -o %i 2>/dev/null; }

state() {
    if ! ask squeue -h -t all -j "$1" -o %T && ! answered 'invalid job id'; then
        echo running
        return
    fi
    if [ -z "$answer" ] || answered 'invalid job id'; then
        ask sacct -n -X -P -j "$1" -o State && [ -n "$answer" ] || answer=COMPLETED
    fi
    case $answer in
    *COMPLETED*) echo success ;;
    *FAIL* | *CANCELLED* | *DEADLINE* | *OUT_OF_MEMORY* | *PREEMPTED* | *TIMEOUT*) echo failed ;;
    *) echo running ;;
    esac
}

cancel() { scancel "$@"; }
