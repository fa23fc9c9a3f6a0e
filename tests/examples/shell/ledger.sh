# The examples of docs/ledger.md.
source "$(dirname "${BASH_SOURCE[0]}")/lib.bash"

{
BUDGET=$(runtally budget create --unit usd --total 20 --per-day 2.50 --owner search-team)
runtally budget reserve $BUDGET --run nightly --call search-1 --amount 0.40
runtally budget commit  $BUDGET --run nightly --call search-1 --amount 0.12
runtally budget show $BUDGET
} > out
has out 'reserved $0.40' 'committed $0.12' search-team delegated_budget '$20.00' '$2.50'
json budget show $BUDGET
has out '"spent":120000000' '"reserved":0'

exits 1 runtally budget reserve $BUDGET --run nightly --call search-2 --amount 3
has err policy_denied.budget_exhausted

# Repeating a step changes nothing.
runtally budget commit $BUDGET --run nightly --call search-1 --amount 0.12
runtally budget reserve $BUDGET --run nightly --call search-3 --amount 0.40 --model small --dedupe
runtally budget unknown $BUDGET --run nightly --call search-3
runtally budget release $BUDGET --run nightly --call search-3
json budget show $BUDGET
has out '"spent":120000000' '"reserved":0'
runtally spend $BUDGET > out
has out '$0.12'
runtally verify
