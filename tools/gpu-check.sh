#!/usr/bin/env bash
# Proves nearflow on this machine's GPU. tools/gpu-bundle.sh copies it into a bundle, as `check`.
# shellcheck disable=SC2317,SC2329  # The parts are called by their names.
set -uo pipefail

all_parts=(doctor suite sanitizers quick resume benchmark ring wide)
usage() {
  cat <<END
usage: check [--out FOLDER] [PART...]

Runs these parts, or all of them: ${all_parts[*]}.
It prints a Markdown table, and writes it to FOLDER/check.md beside a log of each part.
FOLDER is gpu-check unless you name another. The exit code is 0 only if a GPU passed.
END
}

here=$(dirname "$(readlink -f "$0")")
nearflow=$here/bin/nearflow
jobs=$here/share/nearflow/jobs
out=gpu-check
parts=()
while (($# > 0)); do
  if [[ $1 == --out && $# -gt 1 ]]; then
    out=$2
    shift
  elif [[ " ${all_parts[*]} " == *" $1 "* ]]; then
    parts+=("$1")
  elif [[ $1 == -h || $1 == --help ]]; then
    usage && exit 0
  else
    usage >&2 && exit 2
  fi
  shift
done
((${#parts[@]} > 0)) || parts=("${all_parts[@]}")
mkdir -p "$out" || exit 2
runs=$(mktemp -d) || exit 2
trap 'rm -rf "$runs"' EXIT

# A hang must leave time for the other parts.
export NEARFLOW_GPU_TIMEOUT=${NEARFLOW_GPU_TIMEOUT:-60} NEARFLOW_REQUIRE_GPU=1 NEARFLOW_CACHE=$runs/cache
seconds_allowed=${NEARFLOW_CHECK_TIMEOUT:-300}

# cuBLAS may be there only in a toolkit that the loader does not know, or in PyTorch's packages.
find_cublas() {
  local packages file
  packages=$(python3 -c 'import nvidia; print(*nvidia.__path__, sep="\n")' 2>/dev/null)
  while read -r folder; do
    for file in "$folder"/{lib64,*/lib}/libcublas.so.*; do
      [[ ! -e $file ]] || LD_LIBRARY_PATH=${LD_LIBRARY_PATH:+$LD_LIBRARY_PATH:}${file%/*}
    done
  done < <(printf '%s\n' "${CUDA_HOME:-/usr/local/cuda}" ${packages:+"$packages"})
  export LD_LIBRARY_PATH
}

passed=0 failed=0
# row WHAT RESULT DETAILS
row() {
  [[ $2 != passed ]] || passed=$((passed + 1))
  [[ $2 != FAILED ]] || failed=$((failed + 1))
  local details=${3//$'\n'/; }
  echo "| $1 | $2 | ${details//|/\\|} | $((SECONDS - began)) |" | tee -a "$out/check.md"
  began=$SECONDS
}

# attempt WHAT COMMAND...: its output goes to $said and to the part's log. A failure gets its row.
attempt() {
  local what=$1 code cause
  shift
  said=$(timeout --kill-after=5 "$seconds_allowed" "$@" 2>&1)
  code=$?
  printf '$ %s\n%s\n' "$*" "$said" >>"$log"
  ((code != 0)) || return 0
  cause=$(grep -E '^\[  FAILED  \] [A-Z].*[^)]$|SUMMARY: [1-9]|FAILS|DISAGREES' <<<"$said" | head -n 4)
  ((code != 124 && code != 137)) || cause="stopped after $seconds_allowed seconds"
  row "$what" FAILED "${cause:-$(tail -n 1 <<<"$said")}; see ${log##*/}"
  return 1
}

# The count in one of GoogleTest's closing lines.
tests_that() { sed -nE "s/^\[  $1 +\] ([0-9]+) tests?.*/\1/p" <<<"$said"; }

# scores FOLDER: a line for each cell, with its method and its scores to all digits.
scores() {
  "$nearflow" results "$1" --cells --format json | awk -F '[":, ]+' '
    /^    "/ { cell[$2] = $3 }
    /^  }/ { print cell["method"], cell["field_error"], cell["jacobian_error"], cell["vpt"], cell["lyapunov_mae"] }'
}

# A run that is there already only gathers its archive.
run_quick() {
  attempt "quick.toml on $1" "$nearflow" run "$jobs/quick.toml" --backend "$1" --out "$runs/$1"
}

part_doctor() {
  attempt doctor "$nearflow" doctor --require-gpu || return
  row doctor passed "$(grep -E '^(nearflow|CPU|GPUs|cuda) ' <<<"$said" | tr -s ' ')"
}

part_suite() {
  attempt "back-end suite" "$here/bin/gpu_tests" || return
  local count
  count=$(tests_that PASSED)
  if ((${count:-0} == 0)); then
    row "back-end suite" FAILED "no test has run"
    return
  fi
  row "back-end suite" passed "$count tests against the reference"
  [[ -z $(tests_that SKIPPED) ]] || row "groups of GPUs" "left out" "NCCL's tests need three GPUs and a bundle with NCCL"
}

part_sanitizers() {
  local sanitizer tool
  if ! sanitizer=$(PATH=$PATH:${CUDA_HOME:-/usr/local/cuda}/bin command -v compute-sanitizer); then
    row sanitizers "left out" "compute-sanitizer is not on the PATH"
    return
  fi
  for tool in memcheck racecheck synccheck; do
    # cuBLAS's own kernels are not ours to judge, and would take most of the time.
    attempt "$tool" "$sanitizer" --tool "$tool" --error-exitcode 1 --kernel-name kns=nearflow \
      "$here/bin/gpu_tests" --gtest_filter='*EveryKernelRunsBriefly*' &&
      row "$tool" passed "$(grep SUMMARY <<<"$said" | tr -d =)"
  done
}

part_quick() {
  local backend method result details
  for backend in cuda cpu; do
    run_quick "$backend" || return
    row "quick.toml on $backend" ran "$(grep -m 1 'back end' <<<"$said")"
  done
  # Training magnifies rounding, so two sound back ends agree only roughly.
  while read -r method result details; do
    row "scores of $method" "$result" "$details"
  done < <(paste -d ' ' <(scores "$runs/cuda") <(scores "$runs/cpu") | awk '{
    near = $2 + 0 > 0 && $2 < 1.5 * $7 && $7 < 1.5 * $2
    printf "%s %s on cuda and on cpu: field error %.3g and %.3g, Jacobian error %.3g and %.3g, VPT %.3g and %.3g\n",
      $1, near ? "passed" : "FAILED", $2, $7, $3, $8, $4, $9 }')
}

part_resume() {
  local what="kill and resume" child
  local run=("$nearflow" run "$jobs/quick.toml" --backend cuda --out "$runs/killed")
  run_quick cuda || return
  "${run[@]}" --set run.checkpoint_seconds=0 >>"$log" 2>&1 &
  child=$!
  while kill -0 "$child" && ((SECONDS - began < seconds_allowed)) &&
    ! compgen -G "$runs/killed/cells/*/checkpoint-*.h5" >/dev/null; do sleep 0.01; done 2>/dev/null
  {
    kill -KILL "$child"
    wait "$child"
  } 2>/dev/null
  attempt "$what" "${run[@]}" || return
  if ! grep -qs "resuming from step" "$runs"/killed/cells/*/log.txt; then
    row "$what" FAILED "no cell resumed from a checkpoint"
  elif [[ $(scores "$runs/killed") != "$(scores "$runs/cuda")" ]]; then
    row "$what" FAILED "the scores differ from those of an undisturbed run"
  else
    row "$what" passed "the scores have the bits of an undisturbed run"
  fi
}

# time_job JOB REMARK [ARGUMENT...]: runs the job on the GPU, and times its cells' steps.
time_job() {
  local job=$1 remark=$2 folder=$runs/timed-$1 ours theirs="" system method alone four core jax
  shift 2
  attempt "$job.toml$remark on cuda" "$nearflow" run "$jobs/$job.toml" --backend cuda --out "$folder" "$@" || return
  row "$job.toml$remark on cuda" passed "$(scores "$folder" | wc -l) cells, trained and scored"
  attempt "timing steps" "$here/bin/gpu_steps" "$folder" || return
  ours=$said
  if ! python3 -c 'import diffrax, h5py, jax, optax' 2>/dev/null; then
    row "JAX" "left out" "python3 lacks jax, diffrax, optax or h5py"
  else
    # A rival that fails says nothing of this GPU, and the steps that it has timed still count.
    theirs=$(timeout --kill-after=5 "$seconds_allowed" python3 -B "$here/share/jax_step.py" "$folder"/*-*.h5 2>>"$log") ||
      row "JAX" "left out" "it did not time every step: $(tail -n 1 "$log")"
  fi
  while read -r system method alone four core; do
    jax=$(awk -v name="$system-$method" -v ours="$alone" \
      '$1 == name { printf "; JAX %s, which is %.1f times as long", $2, $2 / ours }' <<<"$theirs")
    row "ms a step: $method, $system$remark" measured "$alone alone; $four with four at once; one CPU core $core$jax"
  done <<<"$ours"
}

part_benchmark() { time_job one-seed ""; }
part_ring() { time_job lattices ""; }
part_wide() { time_job quick ", through cuBLAS" --set model.width=128; }

find_cublas
printf '| Check | Result | Details | Seconds |\n| --- | --- | --- | --- |\n' | tee "$out/check.md"
began=$SECONDS
for part in "${parts[@]}"; do
  log=$out/$part.log
  : >"$log"
  "part_$part"
done
began=0
if ((failed == 0 && passed > 0)); then
  row "**all**" "**passed**" "${parts[*]}"
else
  row "**all**" "**FAILED**" "$failed failed, and $passed passed"
  exit 1
fi
