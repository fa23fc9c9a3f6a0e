# The examples of docs/backends.md.
source "$(dirname "${BASH_SOURCE[0]}")/lib.bash"

{
runtally demo > /dev/null
runtally copy --to backup
runtally --store backup verify
} > out
has out demo-lr-1.5 demo-lr-0.3 demo-lr-0.03
test -f backup/store.db
test -d backup/blobs

# Running it again refreshes the copy.
runtally run rename demo-lr-0.3 renamed
runtally copy --to backup
runtally --store backup verify renamed

# CHANGELOG.md#exit-codes-say-what-happened
listen runtally --store memory:// serve
request 200 /api/v1/runs
