# Defines submit, is_listed and cancel for the scheduler named by PERILNET_SCHEDULER, or else
# for the one that is installed. PERILNET_SUBMIT_FLAGS adds flags, such as a queue or an account.

detect() {
    if command -v bsub >/dev/null; then echo lsf
    elif command -v sbatch >/dev/null; then echo slurm
    elif command -v qconf >/dev/null; then echo sge
    else echo pbs
    fi
}

flags=${PERILNET_SUBMIT_FLAGS:-}
case ${PERILNET_SCHEDULER:-$(detect)} in
slurm)
    submit() {
        sbatch --parsable -c "$threads" --mem "$mem_mb" -t "$minutes" ${gpus:+--gpus "$gpus"} \
            -o "$logs/%j.log" $flags "$1" | cut -d';' -f1
    }
    is_listed() { [ -n "$(squeue -h -j "$1" 2>/dev/null)" ]; }
    cancel() { scancel "$@"; }
    ;;
pbs)
    submit() {
        qsub -V -l "select=1:ncpus=$threads:mem=${mem_mb}mb${gpus:+:ngpus=$gpus}" \
            -l "walltime=$((minutes * 60))" -j oe -o "$logs" $flags "$1"
    }
    is_listed() { qstat "$1" >/dev/null 2>&1; }
    cancel() { qdel "$@"; }
    ;;
sge)
    submit() {
        qsub -terse -V -cwd -S /bin/sh -pe smp "$threads" -j y -o "$logs" \
            -l "h_rss=$((mem_mb / threads))M,h_rt=$((minutes * 60))${gpus:+,gpu=$gpus}" $flags "$1"
    }
    is_listed() { qstat -j "$1" >/dev/null 2>&1; }
    cancel() { qdel "$@"; }
    ;;
lsf)
    submit() {
        bsub -n "$threads" -R "span[hosts=1]" -M "${mem_mb}MB" -W "$minutes" \
            ${gpus:+-gpu "num=$gpus"} -o "$logs/%J.log" $flags <"$1" |
            sed -n 's/^Job <\([0-9]*\)>.*/\1/p'
    }
    is_listed() { bjobs -noheader -o stat "$1" 2>/dev/null | grep -Eq 'PEND|RUN|SUSP|WAIT'; }
    cancel() { bkill "$@"; }
    ;;
*)
    echo "PERILNET_SCHEDULER must be pbs, sge, lsf or slurm." >&2
    exit 1
    ;;
esac
