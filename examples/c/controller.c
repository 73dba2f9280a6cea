/* A controller that sends slots to beamcast on one connection, and reads the weights for its radio.
 *
 *     make -C examples/c && examples/c/controller http://127.0.0.1:8000
 *
 * Channels go out, and weights come back, as FAPI's int16 I/Q. It assumes a little-endian host.
 */
#include <complex.h>
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <curl/curl.h>
#include <msgpack.h>

enum { ANTENNAS = 64, GROUPS = 3, GROUP_SIZE = 4, USERS = GROUPS * GROUP_SIZE, SLOTS = 100 };
static const double CHANNEL_SCALE = 1e-9, NOISE_WATTS = 4e-13, MAX_WATTS = 40, TARGET_DB = 10, BUDGET_MS = 100;

typedef struct {
    int16_t i, q;
} sample;

typedef struct {
    sample weights[GROUPS][ANTENNAS];
    double scale; /* a weight is this times its sample */
} beams;

/* Stands in for the PHY's estimates. */
static void sound_channels(sample channels[USERS][ANTENNAS]) {
    for (int u = 0; u < USERS; u++)
        for (int n = 0; n < ANTENNAS; n++)
            channels[u][n] = (sample){(int16_t)(rand() % 4001 - 2000), (int16_t)(rand() % 4001 - 2000)};
}

static void pack_text(msgpack_packer *packer, const char *text) {
    msgpack_pack_str_with_body(packer, text, strlen(text));
}

static void pack_number(msgpack_packer *packer, const char *name, double value) {
    pack_text(packer, name);
    msgpack_pack_double(packer, value);
}

static void pack_request(msgpack_sbuffer *body, sample channels[USERS][ANTENNAS]) {
    msgpack_packer packer;
    msgpack_sbuffer_clear(body);
    msgpack_packer_init(&packer, body, msgpack_sbuffer_write);
    msgpack_pack_map(&packer, 7);

    pack_text(&packer, "channels");
    msgpack_pack_map(&packer, 4);
    pack_text(&packer, "dtype");
    pack_text(&packer, "cint16");
    pack_text(&packer, "shape");
    msgpack_pack_array(&packer, 2);
    msgpack_pack_int(&packer, USERS);
    msgpack_pack_int(&packer, ANTENNAS);
    pack_number(&packer, "scale", CHANNEL_SCALE);
    pack_text(&packer, "data");
    msgpack_pack_bin_with_body(&packer, channels, sizeof(sample) * USERS * ANTENNAS);

    pack_text(&packer, "groups");
    msgpack_pack_array(&packer, GROUPS);
    for (int u = 0; u < USERS; u++) {
        if (u % GROUP_SIZE == 0)
            msgpack_pack_array(&packer, GROUP_SIZE);
        msgpack_pack_int(&packer, u);
    }
    pack_number(&packer, "noise_power", NOISE_WATTS);
    pack_number(&packer, "sinr_target_db", TARGET_DB);
    pack_number(&packer, "max_power", MAX_WATTS);
    pack_number(&packer, "time_budget_ms", BUDGET_MS);
    pack_text(&packer, "weight_format");
    pack_text(&packer, "cint16");
}

/* A map's value, or NULL if it is missing or of another type. */
static const msgpack_object *field(const msgpack_object *map, const char *name, msgpack_object_type type) {
    for (uint32_t k = 0; map && map->type == MSGPACK_OBJECT_MAP && k < map->via.map.size; k++) {
        const msgpack_object_kv *entry = &map->via.map.ptr[k];
        if (entry->key.type == MSGPACK_OBJECT_STR && entry->key.via.str.size == strlen(name) &&
            !memcmp(entry->key.via.str.ptr, name, strlen(name)))
            return entry->val.type == type ? &entry->val : NULL;
    }
    return NULL;
}

/* Returns whether the reply holds weights that meet the targets. */
static int read_weights(const msgpack_sbuffer *reply, beams *out) {
    msgpack_unpacked unpacked;
    msgpack_unpacked_init(&unpacked);
    int is_read = msgpack_unpack_next(&unpacked, reply->data, reply->size, NULL) == MSGPACK_UNPACK_SUCCESS;
    const msgpack_object *root = is_read ? &unpacked.data : NULL;
    const msgpack_object *met = field(root, "targets_met", MSGPACK_OBJECT_BOOLEAN);
    const msgpack_object *quantized = field(root, "quantized", MSGPACK_OBJECT_MAP);
    const msgpack_object *scale = field(quantized, "scale", MSGPACK_OBJECT_FLOAT64);
    const msgpack_object *data = field(quantized, "data", MSGPACK_OBJECT_BIN);
    is_read = met && met->via.boolean && scale && data && data->via.bin.size == sizeof out->weights;
    if (is_read) {
        memcpy(out->weights, data->via.bin.ptr, sizeof out->weights);
        out->scale = scale->via.f64;
    }
    msgpack_unpacked_destroy(&unpacked);
    return is_read;
}

/* What the users would get on air: y = H w, with no conjugate. */
static double worst_sinr_db(sample channels[USERS][ANTENNAS], const beams *sent) {
    double worst = INFINITY;
    for (int u = 0; u < USERS; u++) {
        double signal = 0, disturbance = NOISE_WATTS;
        for (int g = 0; g < GROUPS; g++) {
            double complex received = 0;
            for (int n = 0; n < ANTENNAS; n++)
                received += CMPLX(channels[u][n].i, channels[u][n].q) * CMPLX(sent->weights[g][n].i, sent->weights[g][n].q);
            *(g == u / GROUP_SIZE ? &signal : &disturbance) += pow(cabs(received) * CHANNEL_SCALE * sent->scale, 2);
        }
        worst = fmin(worst, 10 * log10(signal / disturbance));
    }
    return worst;
}

static size_t append(char *bytes, size_t size, size_t count, void *buffer) {
    return msgpack_sbuffer_write(buffer, bytes, size * count) == 0 ? size * count : 0;
}

int main(int argc, char **argv) {
    static sample channels[USERS][ANTENNAS];
    char url[1024];
    snprintf(url, sizeof url, "%s/v1/solve", argc > 1 ? argv[1] : "http://127.0.0.1:8000");
    msgpack_sbuffer body, reply;
    msgpack_sbuffer_init(&body);
    msgpack_sbuffer_init(&reply);

    /* One handle keeps one connection. The empty Expect saves a round trip before a large body. */
    CURL *curl = curl_global_init(CURL_GLOBAL_DEFAULT) ? NULL : curl_easy_init();
    if (!curl)
        return 1;
    struct curl_slist *headers = curl_slist_append(NULL, "Content-Type: application/msgpack");
    headers = curl_slist_append(headers, "Expect:");
    curl_easy_setopt(curl, CURLOPT_URL, url);
    curl_easy_setopt(curl, CURLOPT_PROXY, "");
    curl_easy_setopt(curl, CURLOPT_HTTPHEADER, headers);
    curl_easy_setopt(curl, CURLOPT_TIMEOUT_MS, (long)BUDGET_MS + 5000);
    curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, append);
    curl_easy_setopt(curl, CURLOPT_WRITEDATA, &reply);
    if (getenv("BEAMCAST_TOKEN")) {
        curl_easy_setopt(curl, CURLOPT_HTTPAUTH, CURLAUTH_BEARER);
        curl_easy_setopt(curl, CURLOPT_XOAUTH2_BEARER, getenv("BEAMCAST_TOKEN"));
    }

    long served = 0, connections = 0;
    double worst = INFINITY;
    for (int slot = 0; slot < SLOTS; slot++) {
        sound_channels(channels);
        pack_request(&body, channels);
        msgpack_sbuffer_clear(&reply);
        curl_easy_setopt(curl, CURLOPT_POSTFIELDSIZE, (long)body.size);
        curl_easy_setopt(curl, CURLOPT_POSTFIELDS, body.data);
        CURLcode sent = curl_easy_perform(curl);
        long status = 0, opened = 0;
        curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &status);
        curl_easy_getinfo(curl, CURLINFO_NUM_CONNECTS, &opened);
        connections += opened;

        beams found;
        if (sent != CURLE_OK) {
            fprintf(stderr, "no reply from %s: %s\n", url, curl_easy_strerror(sent));
            break;
        }
        if (status != 200) /* the radio would keep its last weights */
            fprintf(stderr, "slot %d: %.*s\n", slot, (int)reply.size, reply.data);
        else if (read_weights(&reply, &found)) {
            served++;
            worst = fmin(worst, worst_sinr_db(channels, &found));
        }
    }
    printf("%ld of %d slots served on %ld connection(s); worst SINR %.2f dB\n", served, SLOTS, connections, worst);

    curl_slist_free_all(headers);
    curl_easy_cleanup(curl);
    curl_global_cleanup();
    msgpack_sbuffer_destroy(&body);
    msgpack_sbuffer_destroy(&reply);
    return served == 0;
}
