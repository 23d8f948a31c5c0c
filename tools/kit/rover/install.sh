#!/bin/sh
# Installs the package and the settings that lie beside this script. It runs as root on a rover:
#
#   install.sh first-boot                                for `caravan provision`
#   install.sh deploy TIMEOUT SETTLE [force] [one-way]   for `caravan deploy`
#
# A deploy that leaves the agent unwell is undone. The data folder is never part of that: the new
# agent may have acknowledged files, and peers may have dropped shards on its word. So the old
# agent must be able to open the folder as the new one left it. An agent refuses a folder whose
# format is above its package's Caravan-Data-Format.
set -eu
umask 022
export PATH=/usr/sbin:/usr/bin:/sbin:/bin LC_ALL=C CARAVAN_DEPLOYING=1

# These exit statuses are what `caravan deploy` goes by.
REFUSED=10 ROLLED_BACK=11 LEFT_UNWELL=12
LONGEST_REBUILD=7200

bundle=$(dirname "$0")
state=/var/lib/caravan-deploy
# It exists from the first change until the last, so a deploy that lost its power can be resumed.
previous=$state/previous
catalog=/var/lib/caravan/catalog.log
config=/etc/caravan/caravan.toml
pristine=/usr/share/caravan/caravan.toml
settings="$config /etc/caravan/fleet.key /etc/caravan/adhoc.conf
    /etc/systemd/system/caravand.service.d/folders.conf"

finish() {
    echo "result: $2"
    exit "$1"
}

package() { dpkg-query --show --showformat "\${$1}" caravan 2>/dev/null || true; }
service() { systemctl show --value --property "$1" caravand; }
setting() { sed -n "s/^$1 *= *\"\(.*\)\".*/\1/p" "$2" 2>/dev/null || true; }
# A Pi's date may step at any moment.
now() { cut -d. -f1 /proc/uptime; }

# The data folder's format is the byte after its catalog's magic. Without a catalog it is 0.
folder_format() {
    if [ "$(head -c 7 $catalog 2>/dev/null)" = CVNCLOG ]; then
        od -An -tu1 -j7 -N1 $catalog | tr -d ' ' | grep . && return
    fi
    echo 0
}

# The format of the package that a rollback would put back, or nothing if there is none.
previous_format() {
    if [ -e $previous ]; then
        dpkg-deb --field $previous/caravan.deb Caravan-Data-Format 2>/dev/null || true
    elif [ "$(package db:Status-Status)" = installed ]; then
        package Caravan-Data-Format
    fi
}

# Puts the settings from this folder in place, each one whole, and removes those that it lacks.
apply_settings() {
    for file in $settings; do
        new=$1/${file##*/}
        if [ ! -e "$new" ]; then
            rm -f "$file"
            continue
        fi
        case $file in
        *.key) install -D -m 640 -g caravan "$new" "$file.new" ;;
        *) install -D -m 644 "$new" "$file.new" ;;
        esac && sync "$file.new" && mv "$file.new" "$file" || return 1
    done
    systemctl daemon-reload
}

install_from() {
    if ! dpkg --force-confold --install "$1/caravan.deb" >"$bundle/dpkg.log" 2>&1; then
        cat "$bundle/dpkg.log"
        return 1
    fi
    apply_settings "$1"
}

# Makes a package of what is installed, however that got here.
repack() {
    tree=$1/tree
    mkdir -p "$tree/DEBIAN" "$tree/etc/caravan"
    dpkg-query --listfiles caravan | while read -r file; do
        [ ! -f "$file" ] || install -D -m "$(stat -c %a "$file")" "$file" "$tree$file"
    done
    # With this rover's own config in it, dpkg would take that for an unedited one, and replace it.
    cp "$pristine" "$tree$config"
    echo "$config" >"$tree/DEBIAN/conffiles"
    for script in $(dpkg-query --control-list caravan); do
        [ "$script" = md5sums ] || cp -p "$(dpkg-query --control-path caravan "$script")" "$tree/DEBIAN/$script"
    done
    dpkg-query --status caravan | sed '/^Status:/d; /^Config-Version:/d; /^Conffiles:/d; /^ \//d' >"$tree/DEBIAN/control"
    dpkg-deb -Znone --build "$tree" "$1/caravan.deb" >/dev/null
    rm -r "$tree"
}

save_previous() {
    rm -rf "$previous.new"
    mkdir -m 700 "$previous.new"
    for file in $settings; do
        [ ! -e "$file" ] || cp "$file" "$previous.new"
    done
    [ "$(package db:Status-Status)" != installed ] || repack "$previous.new"
    sync --file-system "$previous.new"
    mv "$previous.new" "$previous"
}

# Runs some of `caravan doctor`'s checks on this rover's agent.
passes() {
    listen=$(setting listen $config)
    case $listen in
    "" | *:7410) set -- "$1" ;;
    *) set -- "$1" --agent "$listen" --key-file /etc/caravan/fleet.key ;;
    esac
    # Nothing may lead it to a fleet file, and so to other rovers.
    [ "$(service ActiveState)" = active ] &&
        (cd / && env -i /usr/bin/caravan doctor --only "$@") >"$bundle/doctor.log" 2>&1
}

is_first_run() { [ "$(service Result)" = success ] && [ "$(service NRestarts)" = 0 ]; }

# Starts the agent, which must pass these checks, and pass them in the same run so many seconds on.
comes_up() {
    : >"$bundle/doctor.log"
    systemctl reset-failed caravand 2>/dev/null || true
    systemctl restart --no-block caravand || return 1
    started=$(now) && deadline=$((started + timeout))
    until [ "$(service StatusText)" = Running ] && passes "$1"; do
        why="the agent stopped as it started"
        is_first_run || return 1
        case $(service StatusText) in
        Rebuilding*) [ "$(now)" -gt $((started + LONGEST_REBUILD)) ] || deadline=$(($(now) + timeout)) ;;
        esac
        why="the agent didn't pass its checks ($1) within $timeout s"
        [ "$(now)" -le "$deadline" ] || return 1
        sleep 0.5
    done
    why="the agent started, but didn't stay well for $2 s"
    deadline=$(($(now) + $2))
    while [ "$(now)" -lt "$deadline" ] && is_first_run; do sleep 0.5; done
    is_first_run && passes "$1"
}

# Stopping an agent that hangs would otherwise take a minute and a half. Killing one is safe.
stop_agent() {
    timeout 15 systemctl stop caravand 2>/dev/null ||
        { systemctl kill --signal KILL caravand && systemctl stop caravand; } 2>/dev/null || true
}

roll_back() {
    failure=$why
    cat "$bundle/doctor.log" 2>/dev/null || true
    journalctl --unit caravand --lines 8 --output cat --no-pager 2>/dev/null || true
    # While the new agent runs, it could still raise the folder's format.
    stop_agent
    written=$(folder_format)
    if [ "$written" -gt "${old_format:-$written}" ]; then
        systemctl start --no-block caravand || true
        finish $LEFT_UNWELL "$failure. It wasn't rolled back, since its data is now in format $written and the old agent reads only up to $old_format; fix the cause, and deploy again"
    fi
    echo "$failure; rolling back"
    if [ ! -e $previous/caravan.deb ]; then
        { dpkg --purge caravan >/dev/null 2>&1 && apply_settings $previous; } ||
            finish $LEFT_UNWELL "$failure, and the package can't be removed; see \`dpkg --audit\` on the rover"
        rm -r $previous
        finish $ROLLED_BACK "$failure, so the package was removed again"
    fi
    if ! install_from $previous; then
        # Whichever agent is there is better than none.
        systemctl start --no-block caravand || true
        finish $LEFT_UNWELL "$failure, and the old package can't be put back; see \`dpkg --audit\` on the rover, and deploy again"
    fi
    rm -r $previous
    comes_up agent 0 ||
        finish $LEFT_UNWELL "$failure. The old package and settings are back, but $why; see \`journalctl -u caravand\` on the rover"
    finish $ROLLED_BACK "$failure, so it runs $(package Version) with its old settings again"
}

# Lets a user read the key and write to the spool, and notes what `probe.sh` should find unchanged.
wrap_up() {
    [ "${1:-root}" = root ] || usermod --append --groups caravan "$1" || true
    for file in /usr/bin/caravan /usr/bin/caravand $settings; do
        [ ! -e "$file" ] || [ "${file##*.}" = key ] || sha256sum "$file"
    done >$state/sums
    install -m 644 "$bundle/stamp" $state/stamp
    rm -rf $previous
    sync --file-system $state
}

# Refuses a deploy that can't succeed, or that might not be undone and wasn't allowed to be so.
check_first() {
    if [ -f /etc/systemd/system/caravand.service ]; then
        finish $REFUSED "/etc/systemd/system/caravand.service would hide the package's unit; remove it, and keep any changes with \`systemctl edit caravand\`"
    fi
    # Given no selections, this only takes dpkg's lock.
    dpkg --set-selections </dev/null >"$bundle/dpkg.log" 2>&1 ||
        finish $REFUSED "its package manager is busy or broken: $(head -n 1 "$bundle/dpkg.log")"
    old_name=$(setting name $config) new_name=$(setting name "$bundle/caravan.toml")
    if [ "${old_name:-$new_name}" != "$new_name" ] && [ "$force" = no ]; then
        finish $REFUSED "the rover there is called $old_name; check its address in the fleet file, or rename it with --force"
    fi
    new_format=$(dpkg-deb --field "$bundle/caravan.deb" Caravan-Data-Format)
    written=$(folder_format)
    if [ "$written" -gt "$new_format" ]; then
        finish $REFUSED "its data is in format $written, and this package reads only up to $new_format; deploy a newer one"
    fi
    old_format=$(previous_format)
    if [ "$new_format" -gt "${old_format:-$new_format}" ] && [ "$one_way" = no ]; then
        finish $REFUSED "this package writes data format $new_format, which the old agent can't read, so there could be no rollback; collect the fleet's files, and deploy with --one-way"
    fi
}

upgrade() {
    timeout=$1 settle=$2 force=no one_way=no
    case " $* " in *" force "*) force=yes ;; esac
    case " $* " in *" one-way "*) one_way=yes ;; esac
    check_first

    # What works now must work afterwards. New Wi-Fi settings wait for a reboot, and so may peers.
    checks=agent wifi=
    if [ "$(cat /etc/caravan/adhoc.conf 2>/dev/null)" != "$(cat "$bundle/adhoc.conf" 2>/dev/null)" ]; then
        wifi="; reboot it to change its Wi-Fi"
    fi
    for check in card files; do
        if passes $check; then checks=$checks,$check; fi
    done
    if [ "$force" = no ] && [ "$one_way" = no ] && [ -z "$wifi" ] && passes peers; then
        checks=$checks,peers
    fi

    # A shell of its own, since `set -e` counts for nothing in a function whose status is tested.
    [ -e $previous ] || sh "$0" save-previous ||
        finish $REFUSED "what it has now can't be saved for a rollback; check that its card has room"
    if [ -e $config ] && ! cmp -s $config $pristine && ! grep -qsxF "$(sha256sum $config)" $state/sums; then
        cp $config $config.replaced
        echo "its config had been edited, and is kept as $config.replaced"
    fi
    echo "installing"
    stop_agent
    why="the package or its settings can't be installed"
    install_from "$bundle" || roll_back
    echo "checking the agent"
    comes_up "$checks" "$settle" || roll_back
    wrap_up "${SUDO_USER-}"
    finish 0 "runs $(package Version)$wifi"
}

mkdir -p $state
case $1 in
first-boot)
    install_from "$bundle"
    wrap_up "$(id --user --name 1000 2>/dev/null)"
    systemctl restart --no-block caravan-adhoc caravand
    rm -r "$bundle" /etc/systemd/system/caravan-first-boot.service \
        /etc/systemd/system/multi-user.target.wants/caravan-first-boot.service
    ;;
deploy)
    # The work is done in a session of its own, so that it ends well even if the connection drops.
    shift
    : >"$bundle/log"
    exec 3<"$bundle/log"
    setsid --wait sh "$0" detached "$@" >>"$bundle/log" 2>&1 </dev/null 3<&- &
    tail --lines +1 --follow --sleep-interval 0.2 --pid $! <&3 || true
    wait $!
    ;;
save-previous) save_previous ;;
detached)
    shift
    trap 'cp "$bundle/log" $state/last.log; rm -rf "$bundle"' EXIT
    exec 9>/run/caravan-deploy.lock
    flock --nonblock 9 || finish $REFUSED "another deploy is at work there; try again when it has ended"
    upgrade "$@"
    ;;
esac
