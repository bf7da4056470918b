# shellcheck shell=bash disable=SC2154
# The job that follows the array, however that ended. `nearflow submit` sets `program` before it.

exec "$program" archive .
