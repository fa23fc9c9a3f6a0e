# The examples of docs/providers.md.
source "$(dirname "${BASH_SOURCE[0]}")/lib.bash"

{
runtally sample quickstart > /dev/null 2>&1
BUDGET=$(runtally budget create --unit usd --total 0.10 --owner research)
RUN_DIR=$(runtally sample run runtally.sample.json --mock --budget $BUDGET)
runtally budget show $BUDGET
} > out
has out research '$0.10'
test -d "$RUN_DIR"
json budget show $BUDGET
has out '"reserved":0'
grep -q '"spent":[1-9]' out

echo '{"version": "ours-1", "models": [{"slug": "llama3.2", "price": {"input": "0", "output": "0"}}]}' > ours.json
runtally prices llama3.2 --catalog ours.json > out
has out llama3.2
runtally prices
