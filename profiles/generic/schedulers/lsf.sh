unreachable='lsf is down|not responding|cannot connect to lsf'

submit() {
    bsub -n "$threads" -R "span[hosts=1]" -M "${mem_mb}MB" -W "$minutes" \
        ${gpus:+-gpu "num=$gpus"} -o "$logs/%J.log" $flags <"$1" |
        sed -n 's/^Job <\([0-9]*\)>.*/\1/p'
}

# In PROV a job waits for its host to wake. In UNKWN its host is out of reach, and it may be running.
state() {
    ask bjobs -noheader -o stat "$1"
    case $answer in
    *DONE* | *"> is not found"*) echo success ;;
    *EXIT* | *ZOMBI*) echo failed ;;
    *) echo running ;;
    esac
}

cancel() { bkill "$@"; }
