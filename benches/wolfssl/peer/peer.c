/* wolfSSL's MIKEY-SAKKE behind a line protocol: a command and hex arguments in, one line out.
 *
 *   kms Z KPAK                  the public keys
 *   signer ID SSK||PVT          who signs, and whose signatures are verified
 *   user ID RSK R||H            adds a recipient, with a message to it
 *   encapsulate ID SSV          -> R||H
 *   decapsulate ID RSK R||H     -> SSV, or "fail"
 *   sign MESSAGE                -> signature
 *   verify MESSAGE SIGNATURE    -> "ok" or "fail"
 *   time OPERATION COUNT        -> CPU microseconds for each of COUNT runs, on average
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <wolfssl/wolfcrypt/settings.h>
#include <wolfssl/wolfcrypt/eccsi.h>
#include <wolfssl/wolfcrypt/sakke.h>

#define HASH WC_HASH_TYPE_SHA256
#define POINT 257
#define KEY 16
#define SIGNATURE 129
#define MAX_USERS 64
/* About the signed part of a GKTP. */
#define SIGNED_OCTETS 520

#define MUST(call) must(call, #call)

typedef struct {
    byte at[1024];
    word32 len;
} Octets;

typedef struct {
    Octets id, rsk, data;
} User;

static WC_RNG rng;
static SakkeKey sakke;
static EccsiKey eccsi;
static ecc_point *rsk, *pvt;
static mp_int ssk;
static User users[MAX_USERS];
static int user_count;

static void must(int error, const char *what) {
    if (error) {
        fprintf(stderr, "wolfSSL peer: %s gave %d\n", what, error);
        exit(1);
    }
}

static const char *word(void) {
    const char *next = strtok(NULL, " \n");
    must(!next, "reading an argument");
    return next;
}

static Octets argument(void) {
    const char *hex = word();
    Octets octets = {.len = strlen(hex) / 2};
    must(octets.len > sizeof octets.at, "reading a long argument");
    for (word32 i = 0; i < octets.len; i++) must(sscanf(hex + 2 * i, "%2hhx", &octets.at[i]) != 1, "reading hex");
    return octets;
}

static void print_hex(const byte *octets, int len) {
    for (int i = 0; i < len; i++) printf("%02x", octets[i]);
}

/* wolfSSL turns the key into H in place, and returns R apart. */
static void encapsulate(const Octets *id, const byte *key, byte *data) {
    word16 len = POINT;
    memcpy(data + POINT, key, KEY);
    MUST(wc_SetSakkeIdentity(&sakke, id->at, id->len));
    MUST(wc_MakeSakkeEncapsulatedSSV(&sakke, HASH, data + POINT, KEY, data, &len));
}

static void become(const User *user, byte *table, word32 table_len) {
    MUST(wc_DecodeSakkeRsk(&sakke, user->rsk.at, user->rsk.len, rsk));
    MUST(wc_SetSakkeRsk(&sakke, rsk, table, table_len));
    MUST(wc_SetSakkeIdentity(&sakke, user->id.at, user->id.len));
}

static int decapsulate(const User *user, byte *key) {
    memcpy(key, user->data.at + POINT, KEY);
    return wc_DeriveSakkeSSV(&sakke, HASH, key, KEY, user->data.at, POINT);
}

static void sign(const Octets *message, byte *signature) {
    word32 len = SIGNATURE;
    MUST(wc_SignEccsiHash(&eccsi, &rng, HASH, message->at, message->len, signature, &len));
}

static int verifies(const Octets *message, const byte *signature) {
    int verified = 0;
    return !wc_VerifyEccsiHash(&eccsi, HASH, message->at, message->len, signature, SIGNATURE, &verified) && verified;
}

/* Both of wolfSSL's tables for one user: of [b]P + Z, and of the RSK. */
static void build_tables(const User *user) {
    static byte point_table[1 << 17], rsk_table[1 << 19];
    word32 len = 0;
    MUST(wc_MakeSakkePointI(&sakke, user->id.at, user->id.len));
    wc_GenerateSakkePointITable(&sakke, NULL, &len);
    must(len > sizeof point_table, "sizing the point's table");
    MUST(wc_GenerateSakkePointITable(&sakke, point_table, &len));
    become(user, NULL, 0);
    wc_GenerateSakkeRskTable(&sakke, rsk, NULL, &len);
    must(len > sizeof rsk_table, "sizing the RSK's table");
    MUST(wc_GenerateSakkeRskTable(&sakke, rsk, rsk_table, &len));
    become(user, rsk_table, len);
}

static double cpu_microseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &now);
    return now.tv_sec * 1e6 + now.tv_nsec / 1e3;
}

/* An operation is named by its parts, as in "tables+derive+verify". Without "tables" each run has
 * another user. Building tables is not timed. */
static double time_operation(const char *name, int count) {
    static int next_user;
    const int tables = !!strstr(name, "tables"), encapsulates = !!strstr(name, "encapsulate"),
              derives = !!strstr(name, "derive"), signs = !!strstr(name, "sign"), verify = !!strstr(name, "verify");
    static const Octets message = {.len = SIGNED_OCTETS};
    byte key[KEY] = {0}, data[POINT + KEY], signature[SIGNATURE];
    const User *user = &users[next_user++ % user_count];
#ifdef FP_ECC
    /* Its cache would hold a table for each of our few users, which new ones cannot have. */
    if (derives && !tables) return INFINITY;
#endif
    sign(&message, signature);
    if (tables) build_tables(user);

    double start = cpu_microseconds();
    for (int run = 0; run < count; run++) {
        if (!tables) user = &users[next_user++ % user_count];
        Octets id = user->id;
        /* A recipient that has never been seen, for the same reason. */
        if (!tables) memcpy(id.at + 8, &next_user, sizeof next_user);
        if (encapsulates) encapsulate(&id, key, data);
        if (derives && !tables) become(user, NULL, 0);
        if (derives) MUST(decapsulate(user, key));
        if (signs) sign(&message, signature);
        if (verify) MUST(!verifies(&message, signature));
    }
    return (cpu_microseconds() - start) / count;
}

static User user_arguments(void) {
    User user;
    user.id = argument();
    user.rsk = argument();
    user.data = argument();
    return user;
}

static void serve(const char *command) {
    byte output[POINT + KEY];
    if (!strcmp(command, "kms")) {
        Octets z = argument(), kpak = argument();
        MUST(wc_ImportSakkePublicKey(&sakke, z.at, z.len, 1));
        MUST(wc_ImportEccsiPublicKey(&eccsi, kpak.at, kpak.len, 1));
    } else if (!strcmp(command, "signer")) {
        Octets id = argument(), pair = argument();
        byte hs[32], len = sizeof hs;
        MUST(wc_DecodeEccsiSsk(&eccsi, pair.at, 32, &ssk));
        MUST(wc_DecodeEccsiPvt(&eccsi, pair.at + 32, pair.len - 32, pvt));
        MUST(wc_SetEccsiPair(&eccsi, &ssk, pvt));
        MUST(wc_HashEccsiId(&eccsi, HASH, id.at, id.len, pvt, hs, &len));
        MUST(wc_SetEccsiHash(&eccsi, hs, len));
    } else if (!strcmp(command, "user")) {
        must(user_count == MAX_USERS, "adding a user");
        users[user_count++] = user_arguments();
    } else if (!strcmp(command, "encapsulate")) {
        Octets id = argument(), key = argument();
        encapsulate(&id, key.at, output);
        print_hex(output, POINT + KEY);
    } else if (!strcmp(command, "decapsulate")) {
        User user = user_arguments();
        become(&user, NULL, 0);
        if (decapsulate(&user, output)) printf("fail");
        else print_hex(output, KEY);
    } else if (!strcmp(command, "sign")) {
        Octets message = argument();
        sign(&message, output);
        print_hex(output, SIGNATURE);
    } else if (!strcmp(command, "verify")) {
        Octets message = argument(), signature = argument();
        printf(verifies(&message, signature.at) ? "ok" : "fail");
    } else {
        must(strcmp(command, "time"), command);
        const char *name = word();
        printf("%f", time_operation(name, atoi(word())));
    }
}

int main(void) {
    static char line[8192];
    MUST(wc_InitRng(&rng));
    MUST(wc_InitSakkeKey_ex(&sakke, 128, ECC_SAKKE_1, NULL, INVALID_DEVID));
    MUST(wc_InitEccsiKey(&eccsi, NULL, INVALID_DEVID));
    MUST(mp_init(&ssk));
    rsk = wc_ecc_new_point();
    pvt = wc_ecc_new_point();
    while (fgets(line, sizeof line, stdin)) {
        serve(strtok(line, " \n"));
        printf("\n");
        fflush(stdout);
    }
    return 0;
}
