/* Protects packets with libsrtp. Each line of input is a word and hex:
 *
 *   mki HEX     the MKI of the sessions that follow
 *   key HEX     begins a session with this master key and salt
 *   sign HEX    the same, but its RTCP is not encrypted
 *   rtp HEX     prints the packet as SRTP
 *   rtcp HEX    prints the packet as SRTCP
 */
#include <srtp2/srtp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void check(srtp_err_status_t status, const char *what) {
    if (status != srtp_err_status_ok) {
        fprintf(stderr, "%s: libsrtp's error %d\n", what, status);
        exit(1);
    }
}

int main(void) {
    static char word[8], digits[4001];
    static _Alignas(4) unsigned char octets[2000 + SRTP_MAX_TRAILER_LEN + 4], mki[8];
    srtp_master_key_t key = {.key = octets, .mki_id = mki}, *keys[] = {&key};
    srtp_t session = NULL;

    check(srtp_init(), "init");
    while (scanf("%7s %4000s", word, digits) == 2) {
        int len = strlen(digits) / 2;
        for (int at = 0; at < len; at++) sscanf(digits + 2 * at, "%2hhx", octets + at);

        if (!strcmp(word, "mki")) {
            memcpy(mki, octets, key.mki_size = len);
        } else if (word[0] != 'r') {
            srtp_policy_t policy = {.ssrc.type = ssrc_any_outbound, .keys = keys, .num_master_keys = 1};
            if (len == 16 + 12) srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtp);
            else srtp_crypto_policy_set_aes_gcm_256_16_auth(&policy.rtp);
            policy.rtcp = policy.rtp;
            if (!strcmp(word, "sign")) policy.rtcp.sec_serv = sec_serv_auth;
            if (session) check(srtp_dealloc(session), word);
            check(srtp_create(&session, &policy), word);
        } else {
            check((strcmp(word, "rtp") ? srtp_protect_rtcp_mki : srtp_protect_mki)(session, octets, &len, 1, 0), word);
            for (int at = 0; at < len; at++) printf("%02x", octets[at]);
            puts("");
        }
    }
    return 0;
}
