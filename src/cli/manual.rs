//! The shells' completions and the man pages, both made from the commands' own help.

use std::path::PathBuf;

use clap_complete::Shell;

use super::failure::Failure;
use super::output::print;

#[derive(clap::Args)]
pub(super) struct CompletionArgs {
    /// The shell whose script to print
    shell: Shell,
}

#[derive(clap::Args)]
pub(super) struct ManArgs {
    folder: PathBuf,
}

pub(super) fn completions(
    args: &CompletionArgs,
    mut program: clap::Command,
) -> Result<(), Failure> {
    // The generator panics where it cannot write, as into a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut program, "volmon", &mut script);
    print(String::from_utf8_lossy(&script).trim_end())
}

pub(super) fn man_pages(args: &ManArgs, program: clap::Command) -> Result<(), Failure> {
    clap_mangen::generate_to(program, &args.folder).map_err(|error| {
        Failure::Failed(format!(
            "cannot write to {}: {error}",
            args.folder.display()
        ))
    })
}
