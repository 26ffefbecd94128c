#!/usr/bin/env bash
# Records the captures in this folder anew: sipp talks to sipp, and tshark listens.
# Usage: record.sh PATH-OF-GKTP. Needs sipp, tshark, jq, iproute2 and Python's cryptography.
#
# All of it happens on the loopback of a private network namespace. That has an Ethernet's MTU,
# so that a NOTIFY takes several packets.
set -euo pipefail
[[ ${IN_NAMESPACE-} ]] || IN_NAMESPACE=1 exec unshare --map-root-user --net "$0" "$@"
ip link set lo mtu 1500 gso_max_segs 1 up

gktp=$(realpath "$1")
here=$(dirname "$(realpath "$0")")
edge=$here/../edge
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
cd "$work"

alice=sip:alice@mcx.example.org
csk=000102030405060708090a0b0c0d0e0f
csk_id=20c0ffee

# edited FORMAT JQ-PROGRAM: a new message made from plain.hex
edited() {
  "$gktp" decode "$edge/plain.hex" --keys "$edge/keys" --json --show-keys | jq -c "$2" |
    "$gktp" encode --keys "$edge/keys" --format "$1"
}
edited base64 ".initiator as \$gms | .initiator = .responder | .responder = \$gms
  | .key.value = \"$csk\" | .key.id = \"$csk_id\" | .key.parameters.group_ids = []" >csk.txt
regrouped=$(edited hex '.key.value = "101112131415161718191a1b1c1d1e1f" | .key.id = "0abcdef1"
  | .key.parameters.group_ids = ["sip:storm@mcx.example.org"]')

gktps="<k:GKTPs><k:GMK-GKTPs>
<k:GKTP id=\"1\">$(<"$edge/plain.hex")</k:GKTP>
<k:on-network-regrouped-GKTPs temporary-MCPTT-group-ID=\"sip:storm@mcx.example.org\">
<k:GKTP id=\"2\">$regrouped</k:GKTP>
</k:on-network-regrouped-GKTPs>
</k:GMK-GKTPs></k:GKTPs>"

protected=$(python3 - $csk $csk_id $alice "$gktps" <<'PYTHON'
import base64, hmac, os, sys
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
csk, csk_id = map(bytes.fromhex, sys.argv[1:3])
user, content = map(str.encode, sys.argv[3:5])
key = hmac.digest(csk, b"\x51" + user + len(user).to_bytes(2) + csk_id + b"\0\4", "sha256")[16:]
iv = os.urandom(12)
print(f"""<EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#">
<EncryptionMethod Algorithm="http://www.w3.org/2009/xmlenc11#aes128-gcm"/>
<KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><KeyName>{base64.b64encode(csk_id).decode()}</KeyName></KeyInfo>
<CipherData><CipherValue>{base64.encodebytes(iv + AESGCM(key).encrypt(iv, content, None)).decode()}</CipherValue></CipherData>
</EncryptedData>""")
PYTHON
)

# message START-LINE FROM TO CSEQ [TYPE FILE]
message() {
  printf '<send><![CDATA[\n%s\nVia: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]\n' "$1"
  printf 'From: <%s>;tag=1\nTo: <%s>\nCall-ID: [call_id]\nCSeq: %s\nEvent: xcap-diff\n' "$2" "$3" "$4"
  [[ ${5-} ]] && printf 'Content-Type: %s\n' "$5"
  printf 'Content-Length: [len]\n\n%s\n]]></send>\n' "${6:+[file name=\"$6\"]}"
}
ok='<send><![CDATA[
SIP/2.0 200 OK
[last_Via:]
[last_From:]
[last_To:]
[last_Call-ID:]
[last_CSeq:]
Content-Length: 0

]]></send>'

# record FILE INTERFACE ADDRESS TRANSPORT ELEMENT-CONTENT [TYPE FILE of the SUBSCRIBE's body]
record() {
  cat >body.xml <<XML
<?xml version="1.0" encoding="UTF-8"?>
<xcap-diff xmlns="urn:ietf:params:xml:ns:xcap-diff" xmlns:k="urn:3gpp:ns:mcpttGKTP:1.0" xcap-root="https://gms.example.org/">
<element sel="org.3gpp.MCPTT-GKTP/global/byGroupID/sip:fire@mcx.example.org/~~/group/list-service/k:GKTPs">$5</element>
</xcap-diff>
XML
  local gms=sip:gms@mcx.example.org start='<?xml version="1.0"?><scenario name="keys">'
  echo "$start $(message "SUBSCRIBE $gms SIP/2.0" $alice $gms '1 SUBSCRIBE' "${@:6}")
    <recv response=\"200\"/> <recv request=\"NOTIFY\"/> $ok </scenario>" >client.xml
  echo "$start <recv request=\"SUBSCRIBE\"/> $ok
    $(message "NOTIFY $alice SIP/2.0" $gms $alice '1 NOTIFY' application/xcap-diff+xml body.xml)
    <recv response=\"200\"/> </scenario>" >server.xml

  rm -f "$here/$1"
  # Later fragments carry no port.
  tshark -q -i "$2" -f 'port 5070 or port 5071 or ip[6:2] & 0x1fff != 0 or ip6[6] = 44' \
    -F "${1##*.}" -w - >"$here/$1" 2>tshark.log &
  local listener=$! sipp=(sipp -i "$3" -t "$4" -m 1 -nostdin -timeout 20 -timeout_error)
  for _ in {1..300}; do [[ -s $here/$1 ]] && break || sleep 0.1; done
  sleep 2
  "${sipp[@]}" -sf server.xml -p 5070 >/dev/null &
  local server=$!
  sleep 2
  "${sipp[@]}" -sf client.xml -p 5071 "$([[ $3 == *:* ]] && echo "[$3]" || echo "$3"):5070" >/dev/null
  wait $server
  sleep 2
  kill $listener
  wait $listener || true
}

record udp.pcap lo 127.0.0.1 u1 "$gktps"
record tcp.pcapng lo 127.0.0.1 t1 "$gktps"
record csk.pcap any ::1 u1 "$protected" application/mikey csk.txt
