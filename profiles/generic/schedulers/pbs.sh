unreachable='cannot connect to server|connection refused'

submit() {
    qsub -V -l "select=1:ncpus=$threads:mem=${mem_mb}mb${gpus:+:ngpus=$gpus}" \
        -l "walltime=$((minutes * 60))" -j oe -o "$logs" $flags "$1"
}

state() {
    # PBS Professional shows a finished job only with -x, which in Torque asks for XML.
    ask qstat -f "$1" || ! answered 'job has finished' || ask qstat -x -f "$1"
    if answered 'job_state = [CFX]'; then
        answered 'exit_status = 0$' && echo success || echo failed
    elif answered 'unknown job id'; then echo success
    else echo running
    fi
}

cancel() { qdel "$@"; }
