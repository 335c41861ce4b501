/* A guidance client written from docs/wire.md alone. It flies the nominal plan of the welcome, open loop.
 *
 *   ascentloop simulate vega-flight --bind tcp://127.0.0.1:5555
 *   ./client tcp://127.0.0.1:5555
 *
 * Put your own law in pack_command, or define LAW_NAME and include this file, as law_client.c does.
 * Exit status: 0 if the flight succeeded, 1 if not, 2 for bad usage.
 */
#include <msgpack.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <zmq.h>

enum { VERSION = 1, WELCOME_WAIT_MS = 180000, SILENCE_MS = 30000 };
enum { SUCCEEDED = 0, FAILED = 1, BAD_USAGE = 2, FLYING, RESTART };

typedef msgpack_object Value;

/* ---- Reading ---- */

static bool is_text(Value value, const char *text, size_t length) {
    return value.type == MSGPACK_OBJECT_STR && value.via.str.size == length &&
           memcmp(value.via.str.ptr, text, length) == 0;
}

static bool is(Value value, const char *text) { return is_text(value, text, strlen(text)); }

static bool same_text(Value a, Value b) {
    return b.type == MSGPACK_OBJECT_STR && is_text(a, b.via.str.ptr, b.via.str.size);
}

/* A missing key reads as nil. */
static Value entry(Value map, Value key) {
    for (uint32_t i = 0; map.type == MSGPACK_OBJECT_MAP && i < map.via.map.size; i++)
        if (same_text(map.via.map.ptr[i].key, key)) return map.via.map.ptr[i].val;
    return (Value){.type = MSGPACK_OBJECT_NIL};
}

static Value field(Value map, const char *name) {
    return entry(map, (Value){.type = MSGPACK_OBJECT_STR, .via.str = {(uint32_t)strlen(name), name}});
}

static double number(Value value, double otherwise) {
    if (value.type == MSGPACK_OBJECT_FLOAT64 || value.type == MSGPACK_OBJECT_FLOAT32) return value.via.f64;
    if (value.type == MSGPACK_OBJECT_NEGATIVE_INTEGER) return (double)value.via.i64;
    return value.type == MSGPACK_OBJECT_POSITIVE_INTEGER ? (double)value.via.u64 : otherwise;
}

static void print_fields(FILE *stream, Value message, const char *first, const char *second) {
    msgpack_object_print(stream, field(message, first));
    fputc(' ', stream);
    msgpack_object_print(stream, field(message, second));
    fputc('\n', stream);
}

/* The unpacked strings point into the frame, so the two live and die together. */
typedef struct {
    zmq_msg_t frame;
    msgpack_unpacked unpacked;
} Received;

static void release(Received *received) {
    msgpack_unpacked_destroy(&received->unpacked);
    zmq_msg_close(&received->frame);
}

/* Returns false after `wait_ms` of silence. A message that cannot be read comes back as nil. */
static bool receive(void *socket, int wait_ms, Received *received) {
    zmq_msg_init(&received->frame);
    msgpack_unpacked_init(&received->unpacked);
    zmq_setsockopt(socket, ZMQ_RCVTIMEO, &wait_ms, sizeof wait_ms);
    if (zmq_msg_recv(&received->frame, socket, 0) < 0) return false;
    const char *bytes = zmq_msg_data(&received->frame);
    if (msgpack_unpack_next(&received->unpacked, bytes, zmq_msg_size(&received->frame), NULL) !=
            MSGPACK_UNPACK_SUCCESS ||
        number(field(received->unpacked.data, "version"), 0) != VERSION)
        received->unpacked.data.type = MSGPACK_OBJECT_NIL;
    return true;
}

/* ---- Writing ---- */

typedef struct {
    msgpack_sbuffer buffer;
    msgpack_packer packer;
} Draft;

static void pack_text(msgpack_packer *packer, const char *text) {
    msgpack_pack_str(packer, strlen(text));
    msgpack_pack_str_body(packer, text, strlen(text));
}

/* Starts a message. The caller adds `more_fields` keys and values. */
static msgpack_packer *begin(Draft *draft, const char *type, double time_s, size_t more_fields) {
    msgpack_packer *packer = &draft->packer;
    msgpack_sbuffer_init(&draft->buffer);
    msgpack_packer_init(packer, &draft->buffer, msgpack_sbuffer_write);
    msgpack_pack_map(packer, 3 + more_fields);
    pack_text(packer, "version");
    msgpack_pack_int(packer, VERSION);
    pack_text(packer, "type");
    pack_text(packer, type);
    pack_text(packer, "time_s");
    msgpack_pack_double(packer, time_s);
    return packer;
}

static void finish(Draft *draft, void *socket) {
    zmq_send(socket, draft->buffer.data, draft->buffer.size, ZMQ_DONTWAIT);
    msgpack_sbuffer_destroy(&draft->buffer);
}

/* ---- The law ---- */

/* Called before the first state, and again after a restart. */
static void start_law(void);
/* Packs the answer to a state. `tables_delivered` says whether any of our commands has taken effect. */
static void pack_command(msgpack_packer *packer, Value welcome, Value state, bool tables_delivered);

#ifndef LAW_NAME
#define LAW_NAME "c-client"

static void start_law(void) {}

static void pack_command(msgpack_packer *packer, Value welcome, Value state, bool tables_delivered) {
    Value phases = field(field(welcome, "mission"), "phases"), nominal = field(welcome, "nominal");
    uint32_t count = phases.type == MSGPACK_OBJECT_ARRAY ? phases.via.array.size : 0, now = 0;
    while (now < count && !same_text(field(phases.via.array.ptr[now], "name"), field(state, "phase"))) now++;

    msgpack_pack_map(packer, tables_delivered ? 1 : 2);
    if (!tables_delivered) {
        pack_text(packer, "steering");
        msgpack_pack_object(packer, field(nominal, "steering"));
    }
    /* This phase and every later one last as long as planned. */
    pack_text(packer, "phase_ends_s");
    msgpack_pack_map(packer, count - now);
    double end_s = number(field(state, "phase_start_s"), 0);
    for (uint32_t i = now; i < count; i++) {
        Value name = field(phases.via.array.ptr[i], "name");
        end_s += number(entry(field(nominal, "durations_s"), name), 0);
        msgpack_pack_object(packer, name);
        msgpack_pack_double(packer, end_s);
    }
}
#endif

/* ---- The conversation ---- */

typedef struct {
    double first_seq, newest_seq; /* the first and newest states answered, or -1 before any */
} Progress;

static void answer(void *socket, Value welcome, Value state, Progress *progress) {
    double seq = number(field(state, "seq"), -1);
    if (seq < 0) return;
    Draft draft;
    msgpack_packer *packer = begin(&draft, "command", number(field(state, "time_s"), 0), 2);
    pack_text(packer, "seq");
    msgpack_pack_object(packer, field(state, "seq"));
    pack_text(packer, "command");
    if (seq <= progress->newest_seq) {
        msgpack_pack_nil(packer); /* the state is a duplicate, or was overtaken */
    } else {
        if (progress->first_seq < 0) progress->first_seq = seq;
        progress->newest_seq = seq;
        /* Commands can be lost, so the tables go out until a state shows that one of ours arrived. */
        pack_command(packer, welcome, state, number(field(state, "answered_seq"), -1) >= progress->first_seq);
    }
    finish(&draft, socket);
}

static int converse(void *socket, Value welcome) {
    start_law();
    Draft draft;
    begin(&draft, "ready", number(field(welcome, "time_s"), 0), 0);
    finish(&draft, socket);

    Progress progress = {-1, -1};
    int outcome = FLYING;
    while (outcome == FLYING) {
        Received received;
        if (!receive(socket, SILENCE_MS, &received)) {
            fputs("the simulator has gone quiet\n", stderr);
            outcome = FAILED;
        }
        Value message = received.unpacked.data, type = field(message, "type");
        if (is(type, "state")) {
            answer(socket, welcome, field(message, "state"), &progress);
        } else if (is(type, "refusal")) {
            /* This law would only send the same again. */
            print_fields(stderr, message, "reason", "detail");
            outcome = FAILED;
        } else if (is(type, "bye")) {
            print_fields(stdout, message, "status", "cause");
            Value status = field(message, "status");
            outcome = is(status, "restart") ? RESTART : is(status, "success") ? SUCCEEDED : FAILED;
        }
        release(&received);
    }
    return outcome;
}

static int join(void *socket) {
    Draft draft;
    msgpack_packer *packer = begin(&draft, "hello", 0, 1);
    pack_text(packer, "law");
    pack_text(packer, LAW_NAME);
    finish(&draft, socket);

    Received reply;
    int outcome = FAILED;
    if (!receive(socket, WELCOME_WAIT_MS, &reply))
        fputs("no simulator answered\n", stderr);
    else if (is(field(reply.unpacked.data, "type"), "welcome"))
        outcome = converse(socket, reply.unpacked.data);
    else if (is(field(reply.unpacked.data, "type"), "refusal"))
        print_fields(stderr, reply.unpacked.data, "reason", "detail");
    else
        fprintf(stderr, "the simulator does not speak version %d\n", VERSION);
    release(&reply);
    return outcome;
}

int main(int argc, char **argv) {
    void *context = zmq_ctx_new();
    int outcome = RESTART, linger_ms = 0;
    while (outcome == RESTART) {
        void *socket = zmq_socket(context, ZMQ_DEALER);
        zmq_setsockopt(socket, ZMQ_LINGER, &linger_ms, sizeof linger_ms);
        outcome = argc == 2 && zmq_connect(socket, argv[1]) == 0 ? join(socket) : BAD_USAGE;
        zmq_close(socket);
    }
    zmq_ctx_term(context);
    if (outcome == BAD_USAGE) fputs("usage: client tcp://HOST:PORT\n", stderr);
    return outcome;
}
