#!/usr/bin/env bash
# Wall time, CPU time and peak memory of whole commands, from one member to a million.
# Usage: benches/scaling.sh [MEMBERS...]    Needs GNU time and taskset. GKTP may name another build.
set -euo pipefail
cd "$(dirname "$0")/.."
[[ -n ${GKTP:-} ]] || cargo build --quiet --release
gktp=${GKTP:-$PWD/target/release/gktp}
sizes=("$@")
((${#sizes[@]})) || sizes=(10000 100000 1000000)
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"

# groups COUNT SIZE
groups() {
  awk -v count="$1" -v size="$2" 'BEGIN {
    print "<group xmlns=\"urn:oma:xml:poc:list-service\">"
    for (g = 0; g < count; g++) {
      print "<list-service uri=\"sip:group" g "@example.org\"><list>"
      for (m = 0; m < size; m++) print "<entry uri=\"sip:member" g * size + m "@example.org\"/>"
      print "</list></list-service>"
    }
    print "</group>"
  }' >groups.xml
}

# row NAME COUNT COMMAND...
row() {
  local name=$1 count=$2
  shift 2
  command time -f '%e %U %S %M' -o usage "$@" >/dev/null 2>log || { cat log >&2; exit 1; }
  awk -v name="$name" -v count="$count" \
    '{ printf "| %s | %.2f | %.0f | %.0f |\n", name, $1, ($2 + $3) * 1e6 / count, $4 * 1024 / 1e6 }' usage
}

"$gktp" kms init kms --kms-uri kms.example.org >/dev/null 2>&1
"$gktp" kms provision kms sip:gms@example.org sip:member0@example.org --out keys >/dev/null 2>&1
issue=("$gktp" issue groups.xml --keys keys --gms sip:gms@example.org)

echo '| Command | Wall time, s | CPU µs each | Peak memory, MB |'
echo '|---|---:|---:|---:|'
row '`--help`' 1 "$gktp" --help
groups 1 1
row '`issue`, one member' 1 "${issue[@]}" --out one
row '`decode`, one message' 1 "$gktp" decode one --keys keys
groups 2000 5
row '`issue --json`, 2,000 groups of 5' 10000 "${issue[@]}" --json
groups 1 10000
row '`issue --out`, 10,000' 10000 "${issue[@]}" --out large
row '`issue --json`, 10,000, one core' 10000 taskset -c 0 "${issue[@]}" --json
for size in "${sizes[@]}"; do
  groups 1 "$size"
  row "\`issue --json\`, $(sed -E ':a; s/([0-9])([0-9]{3})($|,)/\1,\2\3/; ta' <<<"$size")" "$size" "${issue[@]}" --json
done
