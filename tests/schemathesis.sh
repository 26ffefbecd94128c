#!/usr/bin/env bash
# Has schemathesis make requests from the service's own OpenAPI description, against a node on
# loopback. It fails on any 5xx, and on any answer that the description does not allow.
# Usage: tests/schemathesis.sh [OPTION...]    Needs curl, and `pip install schemathesis`.
# GKTP names another binary than a new debug build.
set -euo pipefail
if [[ -z ${GKTP:-} ]]; then
  project=$(realpath "$(dirname "$0")/..")
  cargo build --quiet --manifest-path "$project/Cargo.toml"
  GKTP=$project/target/debug/gktp
fi
folder=$(mktemp -d)
trap 'kill "${server_PID:-}"; wait; rm -rf "$folder"' EXIT
cd "$folder"
export no_proxy=127.0.0.1

"$GKTP" demo . >/dev/null
echo "a-token-for-schemathesis-$RANDOM" >token
node=(--store gms.db --keys keys --gms sip:gms@mcx.example.org)
"$GKTP" issue groups "${node[@]}" --json >/dev/null 2>&1
coproc server { exec "$GKTP" serve "${node[@]}" --listen 127.0.0.1:0 --token-file token 2>log; }
read -r _ _ url <&"${server[0]}"

checks=not_a_server_error,status_code_conformance,content_type_conformance
checks+=,response_headers_conformance,response_schema_conformance,ignored_auth,unsupported_method
run=(schemathesis run "$url/openapi.json" --header "Authorization: Bearer $(<token)" --checks "$checks")

# Random identities name no group, so the first pass is held to one that exists and stays.
cat >known.toml <<'END'
[parameters]
"path.group-id" = "sip:fire@mcx.example.org"
"query.recipient" = "sip:alice@mcx.example.org"
END
"${run[0]}" --config-file known.toml "${run[@]:1}" --exclude-method DELETE "$@"
"${run[@]}" "$@"

curl -fsS "$url/metrics" | grep '^gktp_requests_total' >answers
awk -F'status="|"} ' '{ count[$2] += $3 } END { for (status in count) print status, count[status] }' answers | sort
! grep 'status="5' answers
