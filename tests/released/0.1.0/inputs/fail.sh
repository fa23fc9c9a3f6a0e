echo 'no data' >>"$RUNTALLY_METRICS"
echo 'out of memory' >&2
exit 7
