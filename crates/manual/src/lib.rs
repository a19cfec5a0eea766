//! Man pages and shell completions, made from a program's own command line so that they cannot
//! fall behind it.

use std::io::{self, Write};
use std::path::PathBuf;

use clap::{Command, Subcommand};
use clap_complete::Shell;

/// The subcommands with which a program describes itself.
#[derive(Subcommand)]
pub enum Manual {
    /// Print the completion script for a shell
    Completions {
        /// The shell
        shell: Shell,
    },
    /// Write the man pages into a folder
    #[command(hide = true)]
    Man {
        /// The folder, which must exist
        folder: PathBuf,
    },
}

impl Manual {
    /// Describes `program`.
    pub fn run(self, mut program: Command) -> io::Result<()> {
        match self {
            Self::Completions { shell } => {
                // The generator panics if it cannot write.
                let (name, mut script) = (program.get_name().to_owned(), Vec::new());
                clap_complete::generate(shell, &mut program, name, &mut script);
                io::stdout().write_all(&script)
            }
            Self::Man { folder } => clap_mangen::generate_to(program, folder),
        }
    }
}
