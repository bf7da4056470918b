# shellcheck shell=bash disable=SC2154
# The start of both batch scripts. `nearflow submit` sets `modules` before it.

# A site's --export=NONE would otherwise pass on to srun, whose tasks would lose the modules.
export SLURM_EXPORT_ENV=ALL
if ((${#modules[@]} > 0)); then
  # shellcheck source=/dev/null
  type module >/dev/null 2>&1 || source /etc/profile
  module load "${modules[@]}" || exit 2
fi
