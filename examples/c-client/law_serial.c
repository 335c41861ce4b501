/* The law of law.c as a device on a serial line, written from docs/hardware-in-the-loop.md.
 *
 *   ./law-serial             makes a pseudo-terminal, and prints its name for --guidance serial:NAME
 *   ./law-serial DEVICE      listens on a port, at 115200 baud
 *
 * On a microcontroller, replace the last section: call on_byte for each byte received, and write send_bytes.
 * The processor must be little-endian, with 64-bit doubles.
 */
#define _XOPEN_SOURCE 700
#define _DEFAULT_SOURCE
#include <stdint.h>
#include <string.h>

#include "law.h"

static void send_bytes(const uint8_t *bytes, size_t count);

/* ---- Frames ---- */

enum { VERSION = 1, HEADER_BYTES = 4, CHECKSUM_BYTES = 4 };
enum { START = 1, READY, STATE, ANSWER, DAMAGED };
enum { END = 0xC0, ESCAPE = 0xDB, ESCAPED_END = 0xDC, ESCAPED_ESCAPE = 0xDD };

static uint32_t crc32(const uint8_t *bytes, size_t count) {
    uint32_t crc = 0xFFFFFFFF;
    for (size_t i = 0; i < count; i++) {
        crc ^= bytes[i];
        for (int bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >> 1) ^ 0xEDB88320 : crc >> 1;
    }
    return ~crc;
}

static void send_frame(uint8_t kind, uint16_t number, const Outputs *outputs) {
    static uint8_t frame[HEADER_BYTES + sizeof *outputs + CHECKSUM_BYTES], escaped[2 * sizeof frame + 2];
    frame[0] = VERSION, frame[1] = kind, frame[2] = number & 0xFF, frame[3] = number >> 8;
    size_t size = HEADER_BYTES + (outputs ? sizeof *outputs : 0), count = 0;
    if (outputs) memcpy(frame + HEADER_BYTES, outputs, sizeof *outputs);
    uint32_t checksum = crc32(frame, size);
    memcpy(frame + size, &checksum, CHECKSUM_BYTES);
    escaped[count++] = END;
    for (size_t i = 0; i < size + CHECKSUM_BYTES; i++) {
        if (frame[i] == END || frame[i] == ESCAPE) escaped[count++] = ESCAPE;
        escaped[count++] = frame[i] == END ? ESCAPED_END : frame[i] == ESCAPE ? ESCAPED_ESCAPE : frame[i];
    }
    escaped[count++] = END;
    send_bytes(escaped, count);
}

static bool is_intact(const uint8_t *frame, size_t size) {
    if (size < HEADER_BYTES + CHECKSUM_BYTES) return false;
    uint32_t checksum = crc32(frame, size - CHECKSUM_BYTES);
    return memcmp(&checksum, frame + size - CHECKSUM_BYTES, CHECKSUM_BYTES) == 0;
}

static void on_frame(const uint8_t *frame, size_t size) {
    static Law law;
    static Outputs answer;
    static int32_t answered = -1; /* the number of the state that `answer` answers */
    uint16_t number = frame[2] | frame[3] << 8;
    bool usable = is_intact(frame, size) && frame[0] == VERSION;
    if (usable && frame[1] == START) {
        law = (Law){0};
        answered = -1;
        send_frame(READY, number, NULL);
    } else if (usable && frame[1] == STATE && size >= HEADER_BYTES + sizeof(Inputs) + CHECKSUM_BYTES) {
        if (number != answered) { /* A repeated state gets the same answer. */
            Inputs inputs;
            memcpy(&inputs, frame + HEADER_BYTES, sizeof inputs);
            answer = law_step(&law, &inputs);
            answered = number;
        }
        send_frame(ANSWER, number, &answer);
    } else {
        send_frame(DAMAGED, 0, NULL);
    }
}

static void on_byte(uint8_t byte) {
    static uint8_t frame[2 * sizeof(Inputs)]; /* with room for the signals of later releases */
    static size_t size;
    static bool escaping;
    if (byte == END) {
        if (size) on_frame(frame, size);
        size = 0;
    } else if (byte != ESCAPE && size < sizeof frame) {
        frame[size++] = !escaping ? byte : byte == ESCAPED_END ? END : ESCAPE;
    }
    escaping = byte == ESCAPE;
}

/* ---- The port, on POSIX ---- */

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <termios.h>
#include <unistd.h>

static int port;

static void send_bytes(const uint8_t *bytes, size_t count) {
    if (write(port, bytes, count) < 0) perror("law-serial");
}

/* Opens a terminal with no echo and no translation of bytes. Returns -1 if it cannot. */
static int open_raw(const char *name) {
    struct termios settings;
    int terminal = open(name, O_RDWR | O_NOCTTY);
    if (terminal < 0 || tcgetattr(terminal, &settings)) return -1;
    cfmakeraw(&settings);
    cfsetspeed(&settings, B115200);
    return tcsetattr(terminal, TCSANOW, &settings) ? -1 : terminal;
}

/* The far end stays open here too, or the terminal would hang up at the end of each flight. */
static int open_pseudo_terminal(void) {
    int master = posix_openpt(O_RDWR | O_NOCTTY);
    if (master < 0 || grantpt(master) || unlockpt(master) || open_raw(ptsname(master)) < 0) return -1;
    puts(ptsname(master));
    fflush(stdout);
    return master;
}

int main(int argc, char **argv) {
    port = argc > 1 ? open_raw(argv[1]) : open_pseudo_terminal();
    if (port < 0) {
        perror(argc > 1 ? argv[1] : "law-serial");
        return 2;
    }
    uint8_t bytes[256];
    for (ssize_t count; (count = read(port, bytes, sizeof bytes)) > 0;)
        for (ssize_t i = 0; i < count; i++) on_byte(bytes[i]);
    return 0;
}
