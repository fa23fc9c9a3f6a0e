# The examples of docs/predict.md.
source "$(dirname "${BASH_SOURCE[0]}")/lib.bash"

{
cat > triage.toml <<'END'
namespace = "shop"
name = "Triage"
version = 1
prompt_template = "Which team should handle this ticket? {{ text }}"
input_schema = { type = "object", required = ["text"], properties = { text = { type = "string" } } }
output_schema = { type = "object", required = ["team"], properties = { team = { enum = ["billing", "shipping"] } } }
END
runtally signature add triage.toml
echo '{"text": "My parcel is late."}' > ticket.json
runtally predict shop/Triage.v1 --input ticket.json --mock --max-usd 0.05
} > out
same "$(head -n 1 out)" shop/Triage.v1
grep -qxE '\{"team":"(billing|shipping)"\}' out

{
runtally receipt show default:0 | grep -E '^(cost_nanousd|policy.decision|trace.output)'
runtally receipt replay default:0
} > out
has out cost_nanousd allowed trace.output.team policy_allowed.default

echo 'text,team' > examples.csv
for n in $(seq 20); do
    echo "Invoice $n is wrong,billing" && echo "Parcel $n is lost,shipping"
done >> examples.csv
runtally compile shop/Triage.v1 --examples examples.csv --split 50/25/25 --mock > candidates.txt
cat candidates.txt
BEST=$(grep selected candidates.txt | cut -d ' ' -f 1)
[[ $BEST == art_* ]]

runtally pointer canary shop/Triage.v1 "$BEST" --percent 10
runtally predict shop/Triage.v1 --input ticket.json --mock --canary-key customer-42
JOB=$(runtally run list --filter "tags.selected = '$BEST'" | grep -o 'compile-[0-9a-f]*' | head -n 1)
GATE=$(runtally gate check "$JOB" --rule 'metrics.holdout >= 0.5')
runtally pointer promote shop/Triage.v1 --gate "$GATE" --reason 'the canary did well'
runtally pointer rollback shop/Triage.v1

{
runtally pointer log shop/Triage.v1
runtally verify
} > out
has out canary promote rollback $BEST 'the canary did well' catalog:shop/Triage.v1:direct.v1

runtally predict shop/Triage.v1 --input ticket.json --mock --phase A --test T01 --condition C1
runtally phases validate results
