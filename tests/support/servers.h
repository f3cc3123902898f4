/* Debian's real web servers, each serving a folder on a loopback port until the test ends. */
#pragma once

#include "support/run.h"

struct server {
    struct job *job;
    int port;
    const char *url;    /* with no slash at its end */
    const char *folder; /* of its own files */
    const char *cacert; /* with TLS: the certificate to trust */
};

/* Each takes more lines for the part of its configuration that serves the folder. */
struct server *nginx_start(const char *folder, const char *config);
struct server *apache_start(const char *folder, const char *config);
struct server *caddy_start(const char *folder, const char *config);
struct server *lighttpd_start(const char *folder, const char *config);
struct server *python_server_start(const char *folder, const char *arguments);

/* With TLS and HTTP/2, and open only to this user. */
#define NGINX_USER "reader"
#define NGINX_PASSWORD "p@ss:w/rd"
#define NGINX_PASSWORD_IN_URL "p%40ss%3Aw%2Frd"
struct server *nginx_start_secure(const char *folder, const char *config);

/* nginx's access log, a line a request: "METHOD /path PROTOCOL STATUS BODY_BYTES CONNECTION". */
char *nginx_log(struct server *server);

struct traffic {
    uint64_t requests, bytes, connections;
};

/* The totals of that log. */
struct traffic nginx_traffic(struct server *server);
