# The examples of docs/sampling.md.
source "$(dirname "${BASH_SOURCE[0]}")/lib.bash"

{
runtally sample quickstart "Is a tomato a fruit?"
} > out
has out 'Is a tomato a fruit?'
test -f runtally.sample.json

runtally sample validate runtally.sample.json
RUN_DIR=$(runtally sample run runtally.sample.json --mock --max-usd 0.10)
runtally sample report $RUN_DIR --out report.html
runtally sample verify $RUN_DIR
has report.html 'Is a tomato a fruit?'
test -f $RUN_DIR/manifest.json
test -f $RUN_DIR/debug/embeddings.jsonl
runtally sample resolve runtally.sample.json > out
has out k_max

# A study is also a tracked run with the same id.
runtally verify "$(basename $RUN_DIR)"
