//! The command-line options of every command that trains a network.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use clap::{Args, ValueEnum, value_parser};

/// Where and how networks are trained.
#[derive(Args, Clone, Debug, Default)]
#[group(id = "networks")]
#[command(about = None, long_about = None, next_help_heading = "Neural networks")]
pub struct Options {
    /// The size of the networks, and how they are trained
    #[arg(long, value_enum, default_value_t)]
    pub preset: Preset,

    /// Where to train: auto (a GPU if there is one), cpu, cuda or cuda:N
    #[arg(long, default_value = "auto")]
    pub device: Device,

    /// A Python with PyTorch and onnx [default: $ATAMARAW_PYTHON, the active environment, or PATH]
    #[arg(long, value_name = "PATH")]
    pub python: Option<PathBuf>,

    /// Passes over the training loads [default: the preset's]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=100_000))]
    pub epochs: Option<u32>,

    /// The optimiser's learning rate, at its peak [default: the preset's]
    #[arg(long, value_name = "RATE", value_parser = share)]
    pub learning_rate: Option<f64>,

    /// Rows in each training step [default: the preset's]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(2..=65_536))]
    pub batch_size: Option<u32>,

    /// Temperature of Holmes's contrastive loss [default: 0.1]
    #[arg(long, value_name = "T", value_parser = share)]
    pub temperature: Option<f64>,

    /// Epochs of the network whose attribution chooses Holmes's prefixes [default: the preset's]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=100_000))]
    pub attribution_epochs: Option<u32>,

    /// Train Holmes in bfloat16: twice as fast on a processor that has it, and far slower on others
    #[arg(long)]
    pub bfloat16: bool,

    /// CPU threads for PyTorch [default: one for each core]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=1024))]
    pub torch_threads: Option<u32>,
}

impl Options {
    /// Those that change what a network learns, as a user would type them.
    pub fn training(&self) -> String {
        let given = [
            ("epochs", self.epochs.map(f64::from)),
            ("learning-rate", self.learning_rate),
            ("batch-size", self.batch_size.map(f64::from)),
            ("temperature", self.temperature),
            ("attribution-epochs", self.attribution_epochs.map(f64::from)),
        ];
        let given = given.iter().filter_map(|&(name, value)| Some(format!(" --{name} {}", value?)));
        let precision = if self.bfloat16 { " --bfloat16" } else { "" };
        format!("--preset {}{}{precision}", self.preset, String::from_iter(given))
    }
}

/// The size of the networks, and their recipes.
#[derive(Clone, Copy, Debug, Default, PartialEq, ValueEnum)]
pub enum Preset {
    /// Narrow enough to train on two cores
    #[default]
    Cpu,
    /// The published networks and recipes, which want a GPU
    Paper,
    /// The published widths, but an attack sees the whole of each load; for a GPU
    Whole,
}

impl fmt::Display for Preset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Cpu => "cpu",
            Self::Paper => "paper",
            Self::Whole => "whole",
        })
    }
}

/// Where PyTorch trains.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Device {
    #[default]
    Auto,
    Cpu,
    Cuda(u32),
}

impl FromStr for Device {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "auto" => Ok(Self::Auto),
            "cpu" => Ok(Self::Cpu),
            "cuda" => Ok(Self::Cuda(0)),
            _ => text
                .strip_prefix("cuda:")
                .and_then(|index| index.parse().ok())
                .map(Self::Cuda)
                .ok_or("expected auto, cpu, cuda or cuda:N"),
        }
    }
}

/// Parses an option that is above 0 and at most 1.
pub fn share(text: &str) -> Result<f64, &'static str> {
    let value = text.parse().ok().filter(|value| *value > 0.0 && *value <= 1.0);
    value.ok_or("expected a number above 0 and at most 1")
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;

    #[derive(Parser)]
    struct Command {
        #[command(flatten)]
        options: Options,
    }

    fn parse(line: &str) -> Result<Options, clap::Error> {
        Command::try_parse_from(line.split(' ')).map(|command| command.options)
    }

    #[test]
    fn options_are_checked_as_they_are_parsed() {
        let defaults = parse("x").unwrap();
        assert_eq!((defaults.preset, defaults.device), (Preset::Cpu, Device::Auto));
        assert_eq!(parse("x --device cuda:3").unwrap().device, Device::Cuda(3));
        for bad in ["device gpu", "device cuda:", "epochs 0", "batch-size 1", "learning-rate NaN"] {
            assert!(parse(&format!("x --{bad}")).is_err(), "{bad}");
        }
    }
}
