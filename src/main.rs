//! The `volmon` command.

fn main() -> std::process::ExitCode {
    volmon::cli::main()
}
