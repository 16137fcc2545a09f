/*
 * Frames over MQTT 3.1.1 without TLS, on hushnet/NAME/up and hushnet/NAME/down. The sensor repeats
 * what is lost, so QoS 0 and a clean session do. A broker that queued frames would outlive them.
 */
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <unistd.h>

#include "board.h"
#include "links.h"
#include "replay.h"

enum { CONNECT = 0x10, CONNACK = 0x20, PUBLISH = 0x30, SUBSCRIBE = 0x82, SUBACK = 0x90 };
enum { PINGREQ = 0xc0 };
enum { CLEAN_SESSION = 0x02, HAS_PASSWORD = 0x40, HAS_USERNAME = 0x80 };
enum { SERVER_UNAVAILABLE = 3, SUBSCRIPTION_FAILED = 0x80 };
enum { KEEP_ALIVE_S = 30, PATIENCE_S = 2, RETRY_MS = 500, LONGEST_TEXT = 255, TOPIC_SIZE = 96 };

struct packet {
    uint8_t type;
    size_t size;
    uint8_t body[1024];
};

static char host[LONGEST_TEXT + 1], up_topic[TOPIC_SIZE], down_topic[TOPIC_SIZE];
static const char *service, *username, *password;
static int broker = -1;
static bool has_complained, awaits_pong;
static uint32_t tried_at, pinged_at;

static void disconnect(void)
{
    if (!has_complained) {
        fprintf(stderr, "hushnet-c-sensor: no connection to %s:%s; trying on\n", host, service);
    }
    has_complained = true;
    if (broker >= 0) {
        close(broker);
    }
    broker = -1;
}

static void add_bytes(struct packet *packet, const void *bytes, size_t size)
{
    memcpy(packet->body + packet->size, bytes, size);
    packet->size += size;
}

static void add_byte(struct packet *packet, size_t byte)
{
    packet->body[packet->size++] = (uint8_t)byte;
}

static void add_word(struct packet *packet, size_t word)
{
    add_byte(packet, word >> 8);
    add_byte(packet, word);
}

static void add_text(struct packet *packet, const char *text)
{
    if (text) {
        add_word(packet, strlen(text));
        add_bytes(packet, text, strlen(text));
    }
}

static void send_packet(const struct packet *packet)
{
    struct packet whole = {.size = 0};
    add_byte(&whole, packet->type);
    if (packet->size > 127) {
        add_byte(&whole, packet->size % 128 + 128);
    }
    add_byte(&whole, packet->size > 127 ? packet->size / 128 : packet->size);
    add_bytes(&whole, packet->body, packet->size);
    if (broker >= 0 && write(broker, whole.body, whole.size) != (ssize_t)whole.size) {
        disconnect();
    }
}

static bool read_byte(uint8_t *byte)
{
    return read(broker, byte, 1) == 1;
}

/* Of a packet that is too long, only the start is stored. */
static bool read_packet(struct packet *packet)
{
    uint8_t byte = 128;
    bool is_sound = read_byte(&packet->type);
    packet->size = 0;
    for (unsigned shift = 0; is_sound && byte >= 128; shift += 7) {
        is_sound = shift < 28 && read_byte(&byte);
        packet->size += (size_t)(byte % 128) << shift;
    }
    for (size_t i = 0; is_sound && i < packet->size; i++) {
        is_sound = read_byte(i < sizeof packet->body ? &packet->body[i] : &byte);
    }
    return is_sound;
}

static int open_socket(void)
{
    const struct addrinfo wanted = {.ai_socktype = SOCK_STREAM};
    const struct timeval patience = {PATIENCE_S, 0};
    const int on = 1;
    struct addrinfo *found = NULL;
    int file = -1;
    if (getaddrinfo(host, service, &wanted, &found)) {
        return -1;
    }
    for (const struct addrinfo *each = found; each && file < 0; each = each->ai_next) {
        file = socket(each->ai_family, each->ai_socktype, each->ai_protocol);
        if (file < 0) {
            continue;
        }
        setsockopt(file, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
        setsockopt(file, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
        setsockopt(file, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
        if (connect(file, each->ai_addr, each->ai_addrlen)) {
            close(file);
            file = -1;
        }
    }
    freeaddrinfo(found);
    return file;
}

/* MQTT lets a client go on without waiting for the answers, which receive_frame() reads. */
static void connect_if_due(void)
{
    if (broker >= 0 || board_now_ms() - tried_at < RETRY_MS) {
        return;
    }
    broker = open_socket();
    tried_at = pinged_at = board_now_ms();
    awaits_pong = false;
    if (broker < 0) {
        disconnect();
        return;
    }
    struct packet greeting = {.type = CONNECT};
    add_text(&greeting, "MQTT");
    add_byte(&greeting, 4); /* 3.1.1 */
    add_byte(&greeting,
             CLEAN_SESSION | (username ? HAS_USERNAME : 0U) | (password ? HAS_PASSWORD : 0U));
    add_word(&greeting, KEEP_ALIVE_S);
    add_text(&greeting, ""); /* the broker picks a client id */
    add_text(&greeting, username);
    add_text(&greeting, password);
    send_packet(&greeting);

    struct packet subscription = {.type = SUBSCRIBE};
    add_word(&subscription, 1); /* the packet's id */
    add_text(&subscription, down_topic);
    add_byte(&subscription, 0); /* QoS */
    send_packet(&subscription);
}

static void keep_alive(void)
{
    const struct packet ping = {.type = PINGREQ};
    if (broker < 0 || board_now_ms() - pinged_at < 1000 * KEEP_ALIVE_S / 2) {
        return;
    }
    if (awaits_pong) {
        disconnect();
    }
    send_packet(&ping);
    pinged_at = board_now_ms();
    awaits_pong = true;
}

static void send_frame(const uint8_t *frame, size_t size)
{
    struct packet packet = {.type = PUBLISH};
    add_text(&packet, up_topic);
    add_bytes(&packet, frame, size);
    connect_if_due();
    send_packet(&packet);
}

static void give_up(const char *problem)
{
    fprintf(stderr, "hushnet-c-sensor: %s:%s %s\n", host, service, problem);
    exit(SENSOR_FAILED);
}

static size_t receive_frame(uint8_t *frame, uint32_t wait_ms)
{
    struct packet packet = {.size = 0};
    connect_if_due();
    keep_alive();
    if (!wait_for(broker, wait_ms)) {
        return 0;
    }
    if (!read_packet(&packet)) {
        disconnect();
        return 0;
    }
    has_complained = awaits_pong = false;
    if (packet.type == CONNACK && packet.body[1] && packet.body[1] != SERVER_UNAVAILABLE) {
        give_up("refused the login; check HUSHNET_MQTT_USERNAME and HUSHNET_MQTT_PASSWORD");
    }
    if (packet.type == SUBACK && packet.body[2] == SUBSCRIPTION_FAILED) {
        give_up("refused the subscription; check --name and the broker's access rules");
    }
    const size_t head = 2 + strlen(down_topic);
    /* A retained message is stale. It has a flag in its type, and so is ignored here. */
    if (packet.type != PUBLISH || packet.size <= head || packet.size - head > UINT8_MAX) {
        return 0;
    }
    memcpy(frame, packet.body + head, packet.size - head);
    return packet.size - head;
}

static const char *setting(const char *name)
{
    const char *text = getenv(name);
    return text && *text ? text : NULL;
}

const struct link *mqtt_link(const char *address, const char *name)
{
    static const struct link link = {send_frame, receive_frame};
    const char *colon = strrchr(address, ':');
    const int bracket = address[0] == '['; /* around an IPv6 address */
    const int length = colon ? (int)(colon - address) - 2 * bracket : 0;
    char *end = NULL;
    const long number = colon ? strtol(colon + 1, &end, 10) : 0;
    if (length < 1 || length > LONGEST_TEXT || number < 1 || number > UINT16_MAX || *end ||
        strchr(address, '/')) {
        fputs("hushnet-c-sensor: --mqtt must be HOST:PORT, such as 127.0.0.1:1883\n", stderr);
        return NULL;
    }
    username = setting("HUSHNET_MQTT_USERNAME");
    password = setting("HUSHNET_MQTT_PASSWORD");
    if ((username && strlen(username) > LONGEST_TEXT) ||
        (password && (!username || strlen(password) > LONGEST_TEXT))) {
        fputs("hushnet-c-sensor: HUSHNET_MQTT_PASSWORD needs HUSHNET_MQTT_USERNAME, and each may "
              "have up to 255 bytes\n",
              stderr);
        return NULL;
    }
    service = colon + 1;
    snprintf(host, sizeof host, "%.*s", length, address + bracket);
    snprintf(up_topic, sizeof up_topic, "hushnet/%s/up", name);
    snprintf(down_topic, sizeof down_topic, "hushnet/%s/down", name);
    tried_at = board_now_ms() - RETRY_MS;
    return &link;
}
