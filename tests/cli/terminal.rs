//! An interactive shell in a real pseudo-terminal.

use std::fs::File;
use std::io::{Read, Write};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use nix::fcntl::OFlag;
use nix::pty::{grantpt, posix_openpt, ptsname_r, unlockpt};
use serde_json::json;

use crate::sandbox::*;

pub struct Terminal {
    keyboard: File,
    screen: Arc<Mutex<Vec<u8>>>,
}

impl Terminal {
    pub fn open(sandbox: &Sandbox) -> Self {
        let master = posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC).unwrap();
        grantpt(&master).and_then(|()| unlockpt(&master)).unwrap();
        let device = ptsname_r(&master).unwrap();
        let shell = format!(
            "exec env --default-signal TERM=xterm PS1='ready> ' setsid -c bash --norc --noediting -i <> {device} >&0 2>&0"
        );
        sandbox.start(&shell);
        let keyboard = File::from(std::os::fd::OwnedFd::from(master));
        let (mut display, screen) =
            (keyboard.try_clone().unwrap(), Arc::<Mutex<Vec<u8>>>::default());
        let shown = Arc::clone(&screen);
        std::thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(length @ 1..) = display.read(&mut buffer) {
                shown.lock().unwrap().extend(&buffer[..length]);
            }
        });
        let mut terminal = Self { keyboard, screen };
        terminal.expect("ready> ");
        terminal.press("unset HISTFILE; stty cols 100 rows 30\n");
        terminal.expect("ready> ");
        terminal
    }

    pub fn press(&mut self, keys: &str) {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
    }

    /// Waits for `words`, and returns all that was shown up to them.
    #[track_caller]
    pub fn expect(&mut self, words: &str) -> String {
        eventually(&format!("the terminal shows `{words}`"), || {
            let mut screen = self.screen.lock().unwrap();
            let end =
                screen.windows(words.len()).position(|it| it == words.as_bytes())? + words.len();
            Some(String::from_utf8_lossy(screen.drain(..end).as_slice()).into_owned())
        })
    }
}

fn two_spinners() -> Sandbox {
    Sandbox::with(json!([
        format!("echo $$ > a; {SPIN}"),
        format!("setsid -w sh -c 'echo $$ > b; {SPIN}'; true")
    ]))
}

#[test]
fn ctrl_c_ends_the_jobs_and_prints_the_report() {
    let sandbox = two_spinners();
    let mut terminal = Terminal::open(&sandbox);
    terminal.press("soonest run w.json --policy rr\n");
    let jobs = [sandbox.pid_in("a"), sandbox.pid_in("b")];
    terminal.expect("0/2 ended; running");
    terminal.press("\x03");
    terminal.expect("\x1b[33mcancelled");
    terminal.expect("ready> ");
    terminal.press("echo status $?\n");
    terminal.expect("status 130");
    assert_eq!(jobs.map(state), [None, None]);
}

#[test]
fn ctrl_z_stops_every_job_and_the_pause_is_not_counted() {
    let sandbox = two_spinners();
    let mut terminal = Terminal::open(&sandbox);
    let start = Instant::now();
    terminal.press("soonest run w.json --policy rr --json > report.json\n");
    let jobs = [sandbox.pid_in("a"), sandbox.pid_in("b")];
    terminal.press("\x1a");
    terminal.expect("Stopped");
    until("both jobs are stopped", || jobs.into_iter().all(is_stopped));
    let pause = Duration::from_secs(1);
    std::thread::sleep(pause);
    assert!(jobs.into_iter().all(is_stopped));
    sandbox.write("go", "");
    terminal.press("fg; echo status $?\n");
    terminal.expect("status 0");
    let report: serde_json::Value = serde_json::from_str(&sandbox.read("report.json")).unwrap();
    assert!(number(&report["makespan_s"]) <= (start.elapsed() - pause).as_secs_f64());
}

#[test]
fn a_job_cannot_hang_on_the_terminal() {
    let sandbox = Sandbox::with(json!(["cat", "read line < /dev/tty"]));
    let mut terminal = Terminal::open(&sandbox);
    terminal.press("soonest run w.json --json > report.json; echo status $?\n");
    terminal.expect("status 1");
    let report = serde_json::from_str(&sandbox.read("report.json")).unwrap();
    assert_eq!(each(&report, "status"), json!(["succeeded", "failed"]));
}

#[test]
fn no_color_and_quiet_leave_plain_text() {
    let sandbox = Sandbox::with(json!(["true"]));
    let mut terminal = Terminal::open(&sandbox);
    terminal.press("NO_COLOR=1 soonest run -q w.json; echo status $?\n");
    let shown = terminal.expect("status 0");
    assert!(shown.contains("Sum of completion times") && !shown.contains('\x1b'), "{shown}");
}

#[test]
fn an_empty_no_color_leaves_the_colour() {
    let sandbox = Sandbox::with(json!(["true"]));
    let mut terminal = Terminal::open(&sandbox);
    terminal.press("NO_COLOR= TERM=xterm soonest run -q w.json; echo status $?\n");
    assert!(terminal.expect("status 0").contains("\x1b[1mBatch"));
}
