# Uses each variable that `run exec` sets. PROGRAM is the runtally program.
set -e
echo training
echo '{"step": 0, "loss": 0.5}' >>"$RUNTALLY_METRICS"
echo '{"step": 1, "loss": 0.25}' >>"$RUNTALLY_METRICS"
test -n "$RUNTALLY_TENANT"
test -d "$RUNTALLY_STORE"
tries=0
until "$PROGRAM" artifact put "$RUNTALLY_RUN" notes.txt >/dev/null 2>&1; do
    tries=$((tries + 1))
    test "$tries" -lt 1000
done
