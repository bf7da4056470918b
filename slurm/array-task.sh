# shellcheck shell=bash disable=SC2154
# One task of the array. `nearflow submit` sets `launcher`, `program` and `arguments` before it.

task=${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID}
child=
stopping=

# SLURM warns this shell alone, which passes the warning on.
stop() {
  stopping=yes
  [[ -z $child ]] || kill -USR2 "$child" 2>/dev/null
}
trap stop USR2 TERM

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

# A task that was cancelled is no longer RUNNING, and must stay cancelled.
if [[ -n $stopping && $(squeue --noheader --jobs="$task" --format=%T) == RUNNING ]]; then
  echo "requeuing $task"
  scontrol requeue "$task"
fi
exit "$code"
