#!/bin/sh
# A throw-away WordPress from Debian's packages, on loopback, that sends nothing out.
#   wordpress.sh start DIR PORT    the first start installs and seeds; later ones keep the data
#   wordpress.sh stop DIR
# SITE names another folder with a site.php and a seed.php.
# Needs: apt-get install --no-install-recommends wordpress wordpress-theme-twentytwentythree \
#          mariadb-server php-cli php-mysql php-gd php-xml php-mbstring curl
# DIR/credentials.json then holds each user's id and application password (HTTP Basic).
# Keep DIR short: the database's socket is in it, and a socket's path ends at 107 bytes.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
usage() { echo "usage: $0 start DIR PORT | stop DIR" >&2; exit 2; }
[ $# -ge 2 ] || usage
mkdir -p "$2"; dir=$(cd "$2" && pwd)
PATH=$PATH:/usr/sbin

ours() { [ -r "/proc/$1/cmdline" ] && tr '\0' ' ' <"/proc/$1/cmdline" | grep -qF "$dir/"; }
stop() {
  for name in php db; do
    pid=$(cat "$dir/$name.pid" 2>/dev/null) || continue
    if ours "$pid"; then kill "$pid"; while ours "$pid"; do sleep .1; done; fi
    rm -f "$dir/$name.pid"
  done
}
await() {
  for _ in $(seq 600); do "$@" >/dev/null 2>&1 && return; sleep .1; done
  echo "timed out: $*; see the logs in $dir" >&2; return 1
}
case $1 in stop) stop; exit ;; start) [ $# -eq 3 ] || usage ;; *) usage ;; esac
port=$3
stop
trap '[ $? -eq 0 ] || stop' EXIT

db="--no-defaults --datadir=$dir/db --user=$(id -un) --innodb-log-file-size=8M --innodb-buffer-pool-size=32M --innodb-flush-log-at-trx-commit=0"
[ -d "$dir/db" ] || mariadb-install-db $db --auth-root-authentication-method=normal --skip-test-db --skip-name-resolve >"$dir/db.log" 2>&1
mariadbd $db --skip-networking --socket="$dir/db.sock" >>"$dir/db.log" 2>&1 </dev/null &
echo $! >"$dir/db.pid"

# A copy, since Debian's own wp-config.php reads /etc/wordpress.
[ -d "$dir/site" ] || { cp -rL /usr/share/wordpress "$dir/site" 2>"$dir/copy.log" || true; }
mkdir -p "$dir/site/wp-content/mu-plugins"
cp "$here/quiet.php" "${SITE:-$here}/site.php" "$dir/site/wp-content/mu-plugins/"
cat >"$dir/site/wp-config.php" <<PHP
<?php
define('DB_NAME', 'wp'); define('DB_USER', 'root'); define('DB_PASSWORD', ''); define('DB_CHARSET', 'utf8mb4');
define('DB_HOST', 'localhost:' . dirname(__DIR__) . '/db.sock');
define('WP_HOME', 'http://127.0.0.1:$port'); define('WP_SITEURL', WP_HOME);
define('WP_ENVIRONMENT_TYPE', 'local');
define('WP_HTTP_BLOCK_EXTERNAL', true); define('DISABLE_WP_CRON', true); define('AUTOMATIC_UPDATER_DISABLED', true);
\$table_prefix = 'wp_';
defined('ABSPATH') || define('ABSPATH', __DIR__ . '/');
require_once ABSPATH . 'wp-settings.php';
PHP

await mariadb --no-defaults -uroot -S "$dir/db.sock" -e 'CREATE DATABASE IF NOT EXISTS wp'
php="php -d sendmail_path=/bin/true -d allow_url_fopen=0 -d display_errors=0 -d opcache.enable_cli=1 -d opcache.validate_timestamps=0"
if [ ! -s "$dir/credentials.json" ]; then
  $php "${SITE:-$here}/seed.php" "$dir/site" "$port" >"$dir/credentials.tmp"
  mv "$dir/credentials.tmp" "$dir/credentials.json"
fi
$php -S "127.0.0.1:$port" -t "$dir/site" "$here/router.php" >"$dir/php.log" 2>&1 </dev/null &
echo $! >"$dir/php.pid"
await grep -qE 'started|Failed' "$dir/php.log"
if grep Failed "$dir/php.log" >&2; then exit 1; fi
await curl -sf --noproxy '*' "http://127.0.0.1:$port/wp-json/wp/v2/types"
echo "http://127.0.0.1:$port/wp-json"
