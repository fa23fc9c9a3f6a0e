# The examples of docs/gateway.md.
source "$(dirname "${BASH_SOURCE[0]}")/lib.bash"

# A second server stands in for the provider. It answers every call with 404, which costs nothing.
listen runtally --store upstream serve
UPSTREAM=$URL/nowhere/v1
export OPENAI_API_KEY=dummy-openai-key GROQ_API_KEY=dummy-groq-key
echo '{"version": "1", "models": [{"slug": "chat", "price": {"input": "1", "output": "2"}}]}' > prices.json

chat() {
    request "$1" /v1/chat/completions "$KEY" \
        "{\"model\": \"$2\", \"max_tokens\": $3, \"messages\": [{\"role\": \"user\", \"content\": \"Hi\"}]}"
}

BUDGET=$(runtally budget create --total 5 --unit usd)
KEY=$(runtally gateway key $BUDGET --name agent)
[[ $KEY == rtg_* ]]
listen runtally serve --upstream $UPSTREAM --upstream-key-env OPENAI_API_KEY --catalog prices.json

chat 404 chat 10
chat 400 unknown 10
has out unpriced_model
chat 429 chat 3000000
has out insufficient_quota '"remaining":5000000000'
json budget show $BUDGET
has out '"spent":0' '"reserved":0'
runtally spend
runtally budget log $BUDGET
runtally gateway calls $BUDGET --bodies --json

runtally gateway list > out
has out agent
runtally gateway revoke agent
chat 401 chat 10

cat > gateway.json <<END
{
  "catalog": "prices.json",
  "upstreams": [
    {"url": "$UPSTREAM", "key_env": "OPENAI_API_KEY", "models": ["gpt-*"], "output_limit": 16000},
    {"url": "$UPSTREAM", "key_env": "GROQ_API_KEY", "price_prefix": "groq/"}
  ]
}
END
listen runtally serve --gateway gateway.json
KEY=$(runtally gateway key $BUDGET --name narrow --model 'gpt-*')
chat 403 chat 10
runtally verify
