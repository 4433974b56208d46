/* Plays a schedule of HTTP/1.1 requests against a port on loopback, and prints how long each round took.
 *
 *   load_generator PORT CONNECTIONS_PER_VIEWER SECONDS < SCHEDULE
 *
 * The schedule has three kinds of line:
 *
 *   viewer T   a viewer who arrives at second T
 *   round T    requests made together, T seconds into playback. With T below 0 the round comes before playback,
 *              and the viewer waits for its replies.
 *   get PATH   one request of the round
 *
 * Each round gives one line, in the schedule's order: seconds, failed requests, hits.
 * The run ends after SECONDS at the latest, and whatever has no answer by then has failed.
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

enum { MOST_CONNECTIONS = 8, HEAD_BYTES = 2048, LINE_BYTES = 1024, EVENTS = 256, IDLE = -1 };

typedef struct { char *path; int round; } Request;
typedef struct { double time, began, ended; int end_request, unanswered, failed, hits; } Round;
typedef struct {
    int socket, viewer, request, sent, reused, head_length, ok, hit;
    long body_left; /* below 0 until the reply's head is whole */
    char head[HEAD_BYTES];
} Connection;
typedef struct {
    double due, playback_began;
    int next_round, end_round, next_request, end_request; /* the requests between these two wait for a connection */
    Connection *connections;
} Viewer;

static Request *requests;
static Round *rounds;
static Viewer *viewers;
static int request_count, round_count, viewer_count, rounds_ended, connections_each, port, poller;
static double earliest_due;

static void die(const char *what) {
    perror(what);
    exit(1);
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

/* Makes room for one more item, by doubling. */
static void *grown(void *items, int count, size_t size) {
    if (count & (count - 1)) return items;
    if (!(items = realloc(items, (count ? 2 * count : 1) * size))) die("realloc");
    return items;
}

static void read_schedule(void) {
    char line[LINE_BYTES];
    while (fgets(line, sizeof line, stdin)) {
        line[strcspn(line, "\n")] = 0;
        if (!strncmp(line, "viewer ", 7)) {
            viewers = grown(viewers, viewer_count, sizeof *viewers);
            viewers[viewer_count++] = (Viewer){
                .due = atof(line + 7), .next_round = round_count, .end_round = round_count,
                .next_request = request_count, .end_request = request_count};
        } else if (!strncmp(line, "round ", 6) && viewer_count) {
            rounds = grown(rounds, round_count, sizeof *rounds);
            rounds[round_count++] = (Round){.time = atof(line + 6), .end_request = request_count};
            viewers[viewer_count - 1].end_round = round_count;
        } else if (!strncmp(line, "get ", 4) && round_count) {
            requests = grown(requests, request_count, sizeof *requests);
            requests[request_count++] = (Request){strdup(line + 4), round_count - 1};
            rounds[round_count - 1].end_request = request_count;
            rounds[round_count - 1].unanswered++;
        } else {
            fprintf(stderr, "not a line of a schedule: %s\n", line);
            exit(1);
        }
    }
}

static void set_next_due(Viewer *viewer) {
    viewer->due = INFINITY;
    if (viewer->next_round < viewer->end_round)
        viewer->due = viewer->playback_began + fmax(0, rounds[viewer->next_round].time);
    earliest_due = fmin(earliest_due, viewer->due);
}

static void end_request(Connection *connection, int ok) {
    Round *round = &rounds[requests[connection->request].round];
    connection->request = IDLE;
    connection->reused = 1;
    round->failed += !ok;
    round->hits += ok && connection->hit;
    if (--round->unanswered) return;
    round->ended = now();
    rounds_ended++;
    if (round->time < 0) {
        viewers[connection->viewer].playback_began = round->ended;
        set_next_due(&viewers[connection->viewer]);
    }
}

static void hang_up(Connection *connection) {
    if (connection->socket) close(connection->socket);
    connection->socket = 0;
}

static void watch(Connection *connection, int operation, int events) {
    struct epoll_event event = {.events = events, .data.ptr = connection};
    if (epoll_ctl(poller, operation, connection->socket, &event)) die("epoll_ctl");
}

static void dial(Connection *connection) {
    struct sockaddr_in address = {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {0}};
    if ((connection->socket = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0)) < 0) die("socket");
    if (connect(connection->socket, (struct sockaddr *)&address, sizeof address) && errno != EINPROGRESS)
        die("connect");
    connection->reused = connection->sent = 0;
    watch(connection, EPOLL_CTL_ADD, EPOLLOUT);
}

/* As a browser does, asks again if a connection that was kept alive closes before any answer. */
static void broken(Connection *connection) {
    hang_up(connection);
    if (connection->request == IDLE) return;
    if (connection->reused && !connection->head_length) dial(connection);
    else end_request(connection, 0);
}

static void send_request(Connection *connection) {
    char text[2 * LINE_BYTES];
    int length = snprintf(text, sizeof text, "GET %s HTTP/1.1\r\nHost: 127.0.0.1:%d\r\nUser-Agent: viewer-%d\r\n\r\n",
                          requests[connection->request].path, port, connection->viewer);
    connection->sent = 1;
    if (send(connection->socket, text, length, MSG_NOSIGNAL) != length) broken(connection);
}

static void use_idle_connections(Viewer *viewer) {
    for (int number = 0; number < connections_each; number++) {
        Connection *connection = &viewer->connections[number];
        while (connection->request == IDLE && viewer->next_request < viewer->end_request) {
            connection->request = viewer->next_request++;
            connection->head_length = 0;
            connection->body_left = -1;
            if (connection->socket) send_request(connection);
            else dial(connection);
        }
    }
}

/* Takes in `length` more bytes of a reply's head. False if the reply is of no use: it must state its length. */
static int take_head(Connection *connection, int length) {
    char *head = connection->head;
    head[connection->head_length += length] = 0;
    char *end = strstr(head, "\r\n\r\n");
    if (!end) return connection->head_length < HEAD_BYTES - 1;
    *end = 0;
    char *stated = strcasestr(head, "\r\nContent-Length:");
    if (!stated) return 0;
    connection->ok = !strncmp(head, "HTTP/1.1 200", 12);
    connection->hit = strstr(head, "\r\nX-Cache: HIT") != NULL;
    connection->body_left = atol(stated + 17) - (head + connection->head_length - (end + 4));
    return connection->body_left >= 0;
}

static void receive(Connection *connection) {
    if (connection->request == IDLE) return hang_up(connection);
    while (connection->body_left) {
        int in_head = connection->body_left < 0, have = connection->head_length;
        /* MSG_TRUNC drops the body in the kernel, which saves copying it. */
        long length = in_head ? recv(connection->socket, connection->head + have, HEAD_BYTES - 1 - have, 0)
                              : recv(connection->socket, NULL, connection->body_left, MSG_TRUNC);
        if (length < 0 && errno == EAGAIN) return;
        if (length <= 0 || (in_head && !take_head(connection, length))) return broken(connection);
        if (!in_head) connection->body_left -= length;
    }
    end_request(connection, connection->ok);
}

static void begin_due_rounds(double time) {
    earliest_due = INFINITY;
    for (Viewer *viewer = viewers; viewer < viewers + viewer_count; viewer++) {
        while (viewer->due <= time && viewer->next_round < viewer->end_round) {
            Round *round = &rounds[viewer->next_round++];
            round->began = viewer->due; /* so that the generator's own lateness is never hidden */
            viewer->end_request = round->end_request;
            if (round->time < 0) viewer->due = INFINITY;
            else set_next_due(viewer);
            use_idle_connections(viewer);
        }
        earliest_due = fmin(earliest_due, viewer->due);
    }
}

static void play(double seconds) {
    double start = now(), time;
    for (int number = 0; number < viewer_count; number++) {
        Viewer *viewer = &viewers[number];
        viewer->playback_began = viewer->due += start;
        if (!(viewer->connections = calloc(connections_each, sizeof(Connection)))) die("calloc");
        for (int each = 0; each < connections_each; each++)
            viewer->connections[each] = (Connection){.viewer = number, .request = IDLE};
    }
    while (rounds_ended < round_count && (time = now()) < start + seconds) {
        if (earliest_due <= time) begin_due_rounds(time);
        struct epoll_event events[EVENTS];
        double wait = fmax(0, fmin(earliest_due, start + seconds) - time);
        int ready = epoll_wait(poller, events, EVENTS, (int)ceil(1000 * wait));
        for (int number = 0; number < ready; number++) {
            Connection *connection = events[number].data.ptr;
            if (!connection->socket) continue;
            if (connection->sent) {
                receive(connection);
            } else if (events[number].events & EPOLLOUT) {
                watch(connection, EPOLL_CTL_MOD, EPOLLIN);
                send_request(connection);
            }
            use_idle_connections(&viewers[connection->viewer]);
        }
    }
}

int main(int count, char **arguments) {
    if (count != 4 || (connections_each = atoi(arguments[2])) < 1 || connections_each > MOST_CONNECTIONS) {
        fprintf(stderr, "usage: load_generator PORT CONNECTIONS_PER_VIEWER SECONDS < SCHEDULE\n");
        return 2;
    }
    port = atoi(arguments[1]);
    struct rlimit files;
    getrlimit(RLIMIT_NOFILE, &files);
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
    if ((poller = epoll_create1(0)) < 0) die("epoll_create1");
    read_schedule();
    play(atof(arguments[3]));
    double end = now();
    for (Round *round = rounds; round < rounds + round_count; round++) {
        double seconds = round->began ? (round->unanswered ? end : round->ended) - round->began : atof(arguments[3]);
        printf("%.6f %d %d\n", seconds, round->failed + round->unanswered, round->hits);
    }
    return 0;
}
