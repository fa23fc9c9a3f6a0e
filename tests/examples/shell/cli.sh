# The examples of docs/cli.md.
source "$(dirname "${BASH_SOURCE[0]}")/lib.bash"

runtally --help > out
has out run verify
runtally run --help > /dev/null

# Commands that only read never create a store.
json run list
same "$(cat out)" '[]'
exits 2 runtally --json run show nothing
has out '"error"' '"code"' '"message"' '"record"'
test ! -e .runtally
exits 2 runtally --no-such-flag

RUN=$(runtally --store one run create --name first --tenant team)
export RUNTALLY_STORE=one RUNTALLY_TENANT=team
for name in $RUN first ${RUN:0:8}; do
    json run show $name
    has out $RUN
done
RUNTALLY_AUTHOR=tester runtally run rename first second
runtally run history second > out
has out tester

exits 0 runtally -v run start $RUN
test -s err
echo '{"step": 0, "a": NaN, "b": Infinity}' | runtally run log $RUN
json metrics $RUN
has out '"NaN"' '"Infinity"'

source <(runtally completions bash)
complete -p runtally
for shell in zsh fish powershell elvish; do
    runtally completions $shell > out
    has out runtally
done
