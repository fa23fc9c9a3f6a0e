# The examples of docs/phases.md.
source "$(dirname "${BASH_SOURCE[0]}")/lib.bash"

record() {
    runtally phases log > /dev/null <<END
{"phase": "$1", "test_id": "T01", "condition_id": "C1", "status": "success",
 "provider": "example", "provider_endpoint": "chat", "model": "small",
 "input": {"modality": "text", "user_text": "Where is the lift?", "media": [], "context": {}},
 "prompt": {"template_id": "guide", "template_version": "1", "rendered_prompt": "$2"},
 "output": {"response_text": "Behind the stairs.", "references": []}}
END
}
record A 'Question: Where is the lift?'
record C 'Question: Where is the lift? '
exits 1 runtally phases check results
has out T01 C1 DRIFT prompt.rendered_prompt
runtally phases validate results
ls results/phase-A/*/T01/C1_*.json

{
runtally import results
runtally run list --filter "params.phase = 'C' AND params.test_id = 'T01' AND params.condition_id = 'C1'"
} > out
json run list --filter "params.phase = 'C' AND params.test_id = 'T01' AND params.condition_id = 'C1'"
has out '"phase":"C"'
lacks out '"phase":"A"'

rm -r results/phase-C
record C 'Question: Where is the lift?'
echo '{"guide": {"1": "The first.", "2": "Names the floor."}}' > templates.json
runtally phases check results --templates templates.json
exits 1 runtally phases check results --require A,B,C
