# Loads the commands of the scheduler named by PERILNET_SCHEDULER, or else of the one installed.
# PERILNET_SUBMIT_FLAGS adds flags, such as a queue or an account.
#
# Each file in schedulers/ defines:
#   submit SCRIPT   prints the new job's id
#   state ID        prints running, success or failed
#   cancel ID...
#   unreachable     a pattern for what `submit` says when the scheduler does not answer
#
# A scheduler that does not answer says nothing about a job, so the job counts as running. One that
# has forgotten a job counts as a success, and Snakemake then judges the job by its output.

detect() {
    if command -v bsub >/dev/null; then echo lsf
    elif command -v sbatch >/dev/null; then echo slurm
    elif command -v qconf >/dev/null; then echo sge
    else echo pbs
    fi
}

# Runs a query, and leaves all that it said in $answer.
ask() { answer=$(timeout 30 "$@" 2>&1); }
answered() { grep -Eiq "$1" <<<"$answer"; }

# Prints the id of the job called $name, for a scheduler that may have taken it without saying so.
find_submitted() { :; }

flags=${PERILNET_SUBMIT_FLAGS:-}
commands=$(dirname "${BASH_SOURCE[0]}")/schedulers/${PERILNET_SCHEDULER:-$(detect)}.sh
if [ ! -f "$commands" ]; then
    echo "PERILNET_SCHEDULER must be pbs, sge, lsf or slurm." >&2
    exit 1
fi
source "$commands"
