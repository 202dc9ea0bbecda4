//! The `soonest` command.

fn main() -> std::process::ExitCode {
    soonest::main()
}
