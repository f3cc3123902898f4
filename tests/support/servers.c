#include "support/servers.h"

#include "support/harness.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <sys/socket.h>

static struct sockaddr_in loopback(int port)
{
    return (struct sockaddr_in){.sin_family = AF_INET,
                                .sin_port = htons((uint16_t)port),
                                .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
}

static void close_socket(void *fd)
{
    close_at(fd);
}

/* The port stays bound, though not listening, so that no other test is given it. */
static struct server *server_create(const char *scheme)
{
    int *fd = scratch_alloc(sizeof *fd);
    *fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    defer(close_socket, fd);
    struct sockaddr_in address = loopback(0);
    socklen_t length = sizeof address;
    assert_int_equal(bind(*fd, (struct sockaddr *)&address, length), 0);
    assert_int_equal(setsockopt(*fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)), 0);
    assert_int_equal(getsockname(*fd, (struct sockaddr *)&address, &length), 0);

    struct server *server = scratch_alloc(sizeof *server);
    server->port = ntohs(address.sin_port);
    server->url = str("%s://127.0.0.1:%d", scheme, server->port);
    server->folder = scratch_path(str("server-%d", server->port));
    make_folder(server->folder);
    return server;
}

static bool is_listening(struct server *server)
{
    if (!job_running(server->job))
        fail_msg("%s has ended: %s", server->job->name, job_so_far(server->job).err);
    AUTO_CLOSE int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    struct sockaddr_in address = loopback(server->port);
    return connect(fd, (struct sockaddr *)&address, sizeof address) == 0;
}

static struct server *launch(struct server *server, const char *const *args)
{
    server->job = job_start(args, NULL);
    await(is_listening(server));
    return server;
}

/* Servers are in sbin, which an ordinary user's PATH lacks. */
static const char *program(const char *name)
{
    const char *path = str("/usr/sbin/%s", name);
    need_program(exists(path) ? path : name);
    return exists(path) ? path : name;
}

static const char *save_config(struct server *server, const char *text)
{
    const char *path = str("%s/config", server->folder);
    write_text(path, text);
    return path;
}

static struct server *nginx_launch(struct server *server, const char *folder, const char *listen,
                                   const char *config)
{
    const char *nginx = program("nginx");
    const char *module = "load_module /usr/lib/nginx/modules/ngx_http_dav_ext_module.so;";
    const char *text =
        str("%s daemon off; master_process off; pid pid; error_log stderr; events {}\n"
            "http { client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t;\n"
            "  uwsgi_temp_path t; scgi_temp_path t; types { text/html html; }\n"
            "  default_type application/octet-stream;\n"
            "  log_format short '$request $status $body_bytes_sent $connection';\n"
            "  access_log log short; limit_conn_zone $binary_remote_addr zone=clients:1m;\n"
            "  server { listen 127.0.0.1:%d %s; root %s; %s } }\n",
            strstr(config, "dav_ext") ? module : "", server->port, listen, scratch_path(folder),
            config);
    return launch(server, ARGS(nginx, "-p", server->folder, "-c", save_config(server, text)));
}

struct server *nginx_start(const char *folder, const char *config)
{
    return nginx_launch(server_create("http"), folder, "", config);
}

struct server *nginx_start_secure(const char *folder, const char *config)
{
    struct server *server = server_create("https");
    need_program("openssl");
    server->cacert = str("%s/cert.pem", server->folder);
    run_ok("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
           "-nodes", "-days", "2", "-subj", "/CN=Larder test", "-addext",
           "subjectAltName=IP:127.0.0.1", "-keyout", str("%s/key.pem", server->folder), "-out",
           server->cacert);
    write_text(str("%s/users", server->folder),
               str(NGINX_USER ":%s", run_ok("openssl", "passwd", "-apr1", NGINX_PASSWORD)));
    return nginx_launch(server, folder, "ssl http2",
                        str("ssl_certificate cert.pem; ssl_certificate_key key.pem;\n"
                            "auth_basic test; auth_basic_user_file users; %s",
                            config));
}

char *nginx_log(struct server *server)
{
    return read_text(str("%s/log", server->folder));
}

struct traffic nginx_traffic(struct server *server)
{
    const char *totals = run_ok("awk",
                                "{ bytes += $5; if (!seen[$6]++) connections++ }"
                                "END { printf \"%d %d %d\", NR, bytes, connections }",
                                str("%s/log", server->folder));
    char *end;
    struct traffic traffic = {.requests = strtoull(totals, &end, 10)};
    traffic.bytes = strtoull(end, &end, 10);
    traffic.connections = strtoull(end, NULL, 10);
    return traffic;
}

struct server *apache_start(const char *folder, const char *config)
{
    static const char *const modules[] = {"mpm_prefork", "authz_core", "autoindex", "dir",
                                          "mime",        "dav",        "dav_fs"};
    struct server *server = server_create("http");
    const char *text = "";
    for (size_t i = 0; i < COUNT_OF(modules); i++)
        text = str("%sLoadModule %s_module /usr/lib/apache2/modules/mod_%s.so\n", text, modules[i],
                   modules[i]);
    text = str("%sServerName 127.0.0.1\nListen 127.0.0.1:%d\nUser nobody\nGroup nogroup\n"
               "PidFile pid\nErrorLog log\nDefaultRuntimeDir .\nTypesConfig /dev/null\n"
               "DocumentRoot %s\n<Directory />\n%s\n</Directory>\n",
               text, server->port, scratch_path(folder), config);
    return launch(server, ARGS(program("apache2"), "-DFOREGROUND", "-d", server->folder, "-f",
                               save_config(server, text)));
}

struct server *caddy_start(const char *folder, const char *config)
{
    struct server *server = server_create("http");
    const char *text = str("{\nadmin off\nauto_https off\n}\n"
                           "%s {\nbind 127.0.0.1\nroot * %s\nfile_server browse\n%s\n}\n",
                           server->url, scratch_path(folder), config);
    return launch(server, ARGS(program("caddy"), "run", "--adapter", "caddyfile", "--config",
                               save_config(server, text)));
}

struct server *lighttpd_start(const char *folder, const char *config)
{
    struct server *server = server_create("http");
    const char *text = str("server.bind = \"127.0.0.1\"\nserver.port = %d\n"
                           "server.document-root = \"%s\"\nserver.stat-cache-engine = \"disable\"\n"
                           "mimetype.assign = (\"\" => \"application/octet-stream\")\n%s\n",
                           server->port, scratch_path(folder), config);
    return launch(server, ARGS(program("lighttpd"), "-D", "-f", save_config(server, text)));
}

struct server *python_server_start(const char *folder, const char *arguments)
{
    struct server *server = server_create("http");
    need_program("python3");
    return launch(server, ARGS("sh", "-c",
                               str("exec python3 -m http.server --bind 127.0.0.1 -d '%s' %s %d",
                                   scratch_path(folder), arguments, server->port)));
}
