//! `run exec` as a person at a terminal sees it.
#![cfg(unix)]

use std::io::{Read, Write};
use std::path::Path;
use std::process::Child;
use std::sync::Arc;

use pty_process::Size;
use pty_process::blocking::{Command, Pty};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::process::{Pid, Signal, kill_process};
use rustix::termios::tcgetattr;
use serde_json::json;
use signal_hook::consts::SIGINT;
use signal_hook::flag::register_conditional_default;

use crate::Sandbox;

const EXEC: &str = "runtally run exec --name a -- sh train.sh";
const CTRL_C: &str = "\x03";
const CTRL_D: &str = "\x04";
const CTRL_Z: &str = "\x1a";
const ERASE: &str = "\x7f";
const IDLE: &str = "while :; do sleep 0.05; done";
/// Turns a hang into a failure that shows the screen.
const PATIENCE: Timespec = Timespec { tv_sec: 120, tv_nsec: 0 };

/// A terminal with a shell that runs one line, with job control.
struct Terminal {
    sandbox: Sandbox,
    pty: Pty,
    shell: Child,
    first_mode: String,
    screen: String,
    /// How much of the screen has been expected.
    seen: usize,
}

impl Terminal {
    /// Runs `line` in a folder where `train.sh` holds `script`.
    fn start(line: &str, script: &str) -> Self {
        // A background job ignores SIGINT, and so would its shells. A handler is not inherited.
        register_conditional_default(SIGINT, Arc::new(true.into())).unwrap();
        let sandbox = Sandbox::new();
        sandbox.write("train.sh", script);
        let (pty, pts) = pty_process::blocking::open().unwrap();
        pty.resize(Size::new(30, 100)).unwrap();
        let first_mode = mode(&pty);
        let folder = Path::new(env!("CARGO_BIN_EXE_runtally")).parent().unwrap();
        let shell = Command::new("sh")
            .args(["-c", &format!("set -m; {line}; echo \"exit $?.\"; read -r _")])
            .current_dir(sandbox.path(""))
            .env_clear()
            .env("PATH", format!("{}:{}", folder.display(), std::env::var("PATH").unwrap()))
            .spawn(pts)
            .unwrap();
        Self { sandbox, pty, shell, first_mode, screen: String::new(), seen: 0 }
    }

    #[track_caller]
    fn expect(&mut self, text: &str) -> &mut Self {
        loop {
            if let Some(at) = self.screen[self.seen..].find(text) {
                self.seen += at + text.len();
                return self;
            }
            let ready = poll(&mut [PollFd::new(&self.pty, PollFlags::IN)], Some(&PATIENCE));
            let mut piece = [0; 4096];
            let len = if ready == Ok(1) { self.pty.read(&mut piece).unwrap_or(0) } else { 0 };
            assert!(len > 0, "no {text:?} in {:?}", self.screen);
            self.screen += &String::from_utf8_lossy(&piece[..len]);
        }
    }

    fn press(&mut self, keys: &str) -> &mut Self {
        self.pty.write_all(keys.as_bytes()).unwrap();
        self
    }

    #[track_caller]
    fn has_its_first_mode(&mut self) -> &mut Self {
        assert_eq!(mode(&self.pty), self.first_mode);
        self
    }

    #[track_caller]
    fn exits(&mut self, code: u8) {
        self.expect("exit ").expect(".");
        assert!(self.screen.contains(&format!("exit {code}.")), "{:?}", self.screen);
        self.has_its_first_mode();
    }

    fn log(&self) -> String {
        self.sandbox.run("artifact get a output.log -o -").stdout
    }

    /// The process whose id the script wrote to `file`.
    fn pid(&self, file: &str) -> Pid {
        Pid::from_raw(self.sandbox.read(file).trim().parse().unwrap()).unwrap()
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        self.shell.kill().ok();
        self.shell.wait().ok();
    }
}

fn mode(pty: &Pty) -> String {
    format!("{:?}", tcgetattr(pty).unwrap())
}

#[test]
fn each_stream_is_a_terminal_only_if_ours_is_and_a_redirected_one_is_exact() {
    let script = r#"for n in 0 1 2; do [ -t $n ] && seen=$seen$n; done; echo "$seen" > seen
        printf 'out\r\n\n'; printf 'err\r\n\n' >&2"#;
    let (out, err) = ("out\r\n\n", "err\r\n\n");
    for (redirection, terminals, file) in [
        ("", "012", ""),
        ("> file", "02", out),
        ("| cat > file", "02", out),
        ("2> file", "01", err),
        ("< file", "12", ""),
        ("< file > file 2> /dev/null", "", out),
    ] {
        let mut terminal = Terminal::start(&format!(": > file; {EXEC} {redirection}"), script);
        terminal.exits(0);
        assert_eq!(terminal.sandbox.read("seen").trim(), terminals, "{redirection}");
        assert!(terminal.sandbox.read("file").starts_with(file), "{redirection}");
        for (text, number) in [("out", '1'), ("err", '2')] {
            let is_shown = terminal.screen.contains(&format!("{text}\r\r\n\r\n"));
            assert_eq!(is_shown, terminals.contains(number), "{redirection}");
            assert!(!(is_shown && terminal.sandbox.read("file").contains(&format!("{text}\r"))));
        }
        let log = terminal.log();
        assert!([[out, err].concat(), [err, out].concat()].contains(&log), "{log:?}");
    }
}

#[test]
fn with_json_the_output_is_on_the_terminal_and_the_result_is_apart() {
    for redirection in ["> file", "| cat > file"] {
        let line = format!("runtally --json run exec -- sh train.sh {redirection}");
        let mut terminal =
            Terminal::start(&line, r#"[ -t 1 ] && echo ready; read -r x; echo "<$x>""#);
        terminal.expect("ready").press("a\r").expect("<a>").exits(0);
        let run: serde_json::Value = serde_json::from_str(&terminal.sandbox.read("file")).unwrap();
        assert_eq!(run["status"], "success");
    }
}

#[test]
fn long_output_is_kept_as_it_was_printed() {
    let mut terminal = Terminal::start(EXEC, r"printf '1%%\r2%%\r'; yes '' | head -n 50000");
    terminal.exits(0);
    assert!(terminal.log() == format!("1%\r2%\r{}", "\n".repeat(50_000)));
    assert!(!terminal.screen.contains("\r\r\r"));
}

#[test]
fn the_size_is_ours_and_follows_it() {
    let script = format!(
        r#"trap '[ "$(stty size <&2)" = "40 120" ] && exit 5' WINCH; stty size <&2; {IDLE}"#
    );
    for redirection in ["", "< /dev/null"] {
        let mut terminal = Terminal::start(&format!("{EXEC} {redirection}"), &script);
        terminal.expect("30 100").pty.resize(Size::new(40, 120)).unwrap();
        terminal.exits(5);
    }
}

#[test]
fn lines_are_edited_and_ctrl_d_ends_the_input() {
    let mut terminal = Terminal::start(EXEC, "echo ready; cat > typed");
    terminal.expect("ready").press(&format!("onx{ERASE}e\rtwo\r{CTRL_D}")).exits(0);
    assert_eq!(terminal.sandbox.read("typed"), "one\ntwo\n");
    assert_eq!(terminal.screen.matches("two").count(), 1);
}

#[test]
fn a_raw_program_gets_every_key_and_moves_the_cursor_itself() {
    let script =
        r"stty raw -echo <&2; printf 'down\nready'; dd bs=1 count=4 of=typed <&2 2> /dev/null";
    let keys = format!("{CTRL_C}{CTRL_Z}{CTRL_D}\r");
    for redirection in ["", "< /dev/null"] {
        let mut terminal = Terminal::start(&format!("{EXEC} {redirection}"), script);
        terminal.expect("down\nready").press(&keys).exits(0);
        assert_eq!(terminal.sandbox.read("typed"), keys);
    }
}

#[test]
fn a_password_from_dev_tty_is_neither_shown_nor_kept() {
    let script = r#"exec < /dev/tty; stty -echo; printf 'Password: ' > /dev/tty
        read -r word; stty echo; echo "$word" > typed; printf '\nthanks\n'"#;
    for redirection in ["", "< /dev/null", "| cat"] {
        let mut terminal = Terminal::start(&format!("{EXEC} {redirection}"), script);
        terminal.expect("Password: ").press("hunter2\r").exits(0);
        assert_eq!(terminal.sandbox.read("typed"), "hunter2\n");
        let log = terminal.log();
        assert!(log.contains("thanks") && !(log + &terminal.screen).contains("hunter2"));
    }
}

#[test]
fn ctrl_c_ends_the_program_and_the_run_is_sealed() {
    for redirection in ["", "> file", "< /dev/null"] {
        let script = "echo ready >&2; exec sleep 1000";
        let mut terminal = Terminal::start(&format!("{EXEC} {redirection}"), script);
        terminal.expect("ready").press(CTRL_C).expect("is sealed").exits(130);
        let run = terminal.sandbox.json("run show a");
        assert_eq!(
            json!([run["status"], run["end_metadata"]["exit_code"]]),
            json!(["failed", 130])
        );
    }
}

#[test]
fn ctrl_c_reaches_the_program_its_children_and_our_script_once_each() {
    // SIGTERM is passed on after any second SIGINT would have been.
    let script = format!(
        r#"trap 'echo program >> got' INT; trap 'exit 0' TERM; echo $PPID > pid
        sh -c 'trap "echo child >> got; exit" INT; echo ready; {IDLE}'; echo survived; {IDLE}"#
    );
    for redirection in ["", "< /dev/null"] {
        let line = format!(r#"sh -c 'trap "echo script >> got" INT; {EXEC} {redirection}'"#);
        let mut terminal = Terminal::start(&line, &script);
        terminal.expect("ready").press(CTRL_C).expect("survived");
        kill_process(terminal.pid("pid"), Signal::TERM).unwrap();
        terminal.exits(0);
        assert_eq!(terminal.sandbox.read("got"), "child\nprogram\nscript\n");
    }
}

#[test]
fn signals_to_us_are_passed_on() {
    for (signal, code) in [(Signal::TERM, 143), (Signal::HUP, 129)] {
        let mut terminal = Terminal::start(EXEC, "echo $PPID > pid; echo ready; exec sleep 1000");
        kill_process(terminal.expect("ready").pid("pid"), signal).unwrap();
        terminal.expect("is sealed").exits(code);
    }
}

#[test]
fn ctrl_z_stops_the_program_and_fg_continues_it() {
    let until_stopped = "until ps -o stat= -p $(cat pid) | grep -q T; do sleep 0.05; done";
    let line = format!("{EXEC}; {until_stopped}; echo prompt; read -r _; fg");
    let mut terminal =
        Terminal::start(&line, r#"echo $$ > pid; echo ready; read -r x; echo "<$x>""#);
    terminal.expect("ready").press(CTRL_Z).expect("prompt").has_its_first_mode();
    terminal.press("\rgo\r").expect("<go>").exits(0);
}

#[test]
fn ctrl_z_does_nothing_where_no_shell_could_continue_us() {
    let line = format!("set +m; {EXEC}");
    let mut terminal = Terminal::start(&line, r#"echo ready; read -r x; echo "<$x>""#);
    terminal.expect("ready").press(&format!("{CTRL_Z}go\r")).expect("<go>").exits(0);
}

#[test]
fn in_the_background_the_terminal_is_left_to_the_shell() {
    let line = format!(r#"{EXEC} & read -r x; echo "shell <$x>"; fg"#);
    let mut terminal = Terminal::start(&line, r#"echo ready; read -r x; echo "program <$x>""#);
    terminal.expect("ready").has_its_first_mode().press("a\r").expect("shell <a>");
    terminal.press("b\r").expect("program <b>").exits(0);

    Terminal::start(&format!("{EXEC} & wait $!"), "[ -t 1 ] && exit 4").exits(4);
}

#[test]
fn input_that_is_never_read_does_not_hold_up_ctrl_c() {
    let mut terminal = Terminal::start(EXEC, "stty -echo; echo ready; exec sleep 1000");
    terminal.expect("ready").press(&"unread\r".repeat(30_000)).press(CTRL_C).exits(130);
}

#[test]
fn the_mode_is_restored_when_the_program_is_killed_or_cannot_start() {
    Terminal::start(EXEC, "stty raw -echo; echo raw; kill -9 $$").exits(137);
    Terminal::start("runtally run exec -- ./absent", "").expect("cannot start ./absent").exits(2);
}
