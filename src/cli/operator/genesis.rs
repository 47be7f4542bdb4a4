//! `qaat genesis`.

use std::collections::BTreeSet;
use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use qaat::{Asset, Card, GroupKind, Parameters};

use crate::cli::config::GENESIS_FILE;
use crate::cli::exit::{Exit, Result, announce};
use crate::cli::files::{self, Access};
use crate::cli::kind::Kind;
use crate::cli::{note, plain, say};

#[derive(clap::Args)]
pub struct Genesis {
    /// Every founder's card
    #[arg(required = true, value_name = "CARD")]
    cards: Vec<PathBuf>,
    /// The asset's code
    #[arg(long, default_value = "QAT")]
    asset: String,
    /// How many decimals its amounts have
    #[arg(long, default_value_t = 2)]
    decimals: u8,
    #[command(flatten)]
    group: GroupArguments,
    /// The file to write
    #[arg(long, value_name = "FILE", default_value = GENESIS_FILE)]
    out: PathBuf,
}

#[derive(Clone, Copy, clap::Args)]
pub struct GroupArguments {
    /// The accumulators' group. The class group trusts no modulus, and is slower
    #[arg(long, default_value = GroupKind::default().name(), value_parser = group_parser())]
    group: GroupKind,
    /// Split each account's nullifiers into 2^BITS accumulators
    #[arg(long, value_name = "BITS", default_value_t = Parameters::default().bucket_bits)]
    bucket_bits: u8,
}

fn group_parser() -> impl TypedValueParser<Value = GroupKind> {
    let find = |name: String| {
        GroupKind::ALL.iter().copied().find(|group| group.name() == name).ok_or("no such group")
    };
    PossibleValuesParser::new(GroupKind::ALL.iter().map(|group| group.name())).try_map(find)
}

impl GroupArguments {
    pub fn genesis(self, asset: Asset, cards: Vec<Card>) -> Result<qaat::Genesis> {
        let bounds = cards.iter().flat_map(|card| <[&str; 2]>::from(card.opening_bounds()));
        BTreeSet::from_iter(bounds).iter().try_for_each(|typed| plain::confirm(&asset, typed))?;
        if self.group == GroupKind::ClassGroup {
            note!("Searching for the class group's discriminant, which can take a minute.");
        }
        let mut parameters = Parameters::default();
        (parameters.group, parameters.bucket_bits) = (self.group, self.bucket_bits);
        qaat::Genesis::new(asset, parameters, cards).map_err(|error| Exit::Input.because(error))
    }
}

impl Genesis {
    pub fn run(self) -> Result {
        let asset =
            Asset::new(&self.asset, self.decimals).map_err(|error| Exit::Input.because(error))?;
        let cards = self
            .cards
            .iter()
            .map(|path| files::read_json(path, Kind::Card))
            .collect::<Result<_>>()?;
        let genesis = self.group.genesis(asset, cards)?;
        files::create_json(&self.out, Access::Public, &genesis)?;
        announce(format_args!(
            "{}\nGive {} to every founder, and compare the network id by another channel.",
            description(&genesis)?,
            self.out.display()
        ));
        Ok(())
    }
}

pub(super) fn describe(genesis: &qaat::Genesis) -> Result {
    say!("{}", description(genesis)?)
}

/// What a founder agrees to.
fn description(genesis: &qaat::Genesis) -> Result<String> {
    let (asset, members) = (genesis.asset(), genesis.cards().len());
    let mut text = format!(
        "Network {}\n{members} members; a quorum is {}, and {} may be Byzantine",
        genesis.network_id(),
        genesis.quorum(),
        genesis.tolerated_faults()
    );
    for card in genesis.cards() {
        let (low, high) = card.opening_bounds();
        let opening = plain::range(asset, asset.parse(low)?, asset.parse(high)?);
        text += &format!(
            "\n  {} at {} opens with {opening} {}",
            card.name(),
            card.address(),
            asset.code()
        );
    }
    Ok(text)
}
