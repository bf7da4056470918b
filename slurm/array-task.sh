# shellcheck shell=bash disable=SC2154
# One task of the array. `nearflow submit` sets `launcher`, `program` and `arguments` before it.

task=${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID}
child=
stopping=

# SLURM warns this shell alone, which passes the warning on. MPICH's mpirun forwards only USR1.
stop() {
  stopping=yes
  [[ -z $child ]] || kill -USR1 "$child" 2>/dev/null
}
trap stop USR1 USR2 TERM

launch() {
  "${launcher[@]}" "$program" "${arguments[@]}" &
  child=$!
  [[ -z $stopping ]] || stop
  # A signal ends `wait` early, so wait until the child is really gone.
  while kill -0 "$child" 2>/dev/null; do wait "$child"; done
  wait "$child"
  code=$?
  child=
}

# A crash ends every rank. The run folder counts each cell's crashes, so starting again comes to an
# end. Exit code 1 twice in a row means failed cells or a full disk, which another start cannot mend.
code=75
for _ in {1..100}; do
  [[ -z $stopping ]] || break
  previous=$code
  launch
  if ((code == 0 || code == 2 || (code == 1 && previous == 1))); then exit "$code"; fi
  if ((code == 75)); then stopping=yes; fi
done

# The controller may be away for a while.
patiently() {
  for pause in 1 2 4 8 16; do
    "$@" && return
    sleep "$pause"
  done
  "$@"
}

# A task that was cancelled is no longer RUNNING, and must stay cancelled. Nor is one whose
# requeuing got through without an answer.
# shellcheck disable=SC2329
requeue() {
  state=$(squeue --noheader --all --jobs="$task" --format=%T) || return
  [[ $state == RUNNING ]] || return 0
  echo "requeuing $task"
  scontrol requeue "$task"
}
[[ -z $stopping ]] || patiently requeue
exit "$code"
