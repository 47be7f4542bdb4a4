//! `qaat init`.

use std::net::SocketAddr;
use std::path::PathBuf;

use qaat::net::PeerId;
use qaat::{Asset, Keys};

use crate::cli::config::{self, CONFIG_FILE, GENESIS_FILE};
use crate::cli::exit::{Exit, Result, announce};
use crate::cli::files::{self, Access};
use crate::cli::plain;

#[derive(clap::Args)]
pub struct Init {
    /// The name that others will pay
    #[arg(long)]
    name: String,
    /// Where the other members reach this node, over UDP. Only a voter needs one
    #[arg(long, value_name = "HOST:PORT")]
    address: Option<String>,
    /// A founder's opening balance, which every member will know, such as 5000 or 5000.50. A newcomer has none
    #[arg(long, value_name = "AMOUNT", requires = "address")]
    balance: Option<String>,
    /// Public bounds for an opening balance that stays hidden; give that to `qaat setup`
    #[arg(long, num_args = 2, value_names = ["LOW", "HIGH"], conflicts_with = "balance", requires = "address")]
    balance_between: Vec<String>,
    /// Where the API and the dashboard will listen
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:8080")]
    http: SocketAddr,
    /// Where to write the files
    #[arg(long, default_value = ".")]
    dir: PathBuf,
}

impl Init {
    pub fn run(self) -> Result {
        let bounds: Vec<_> = self.balance.iter().chain(&self.balance_between).collect();
        let (Some(&low), Some(&high), Some(address)) =
            (bounds.first(), bounds.last(), &self.address)
        else {
            return self.newcomer();
        };
        // The asset is chosen later, so only the form can be checked here.
        let decimals = |text: &str| {
            text.split_once('.').map_or(0, |(_, fraction)| fraction.len().min(18) as u8)
        };
        let asset = Asset::new("X", decimals(low).max(decimals(high)))?;
        let parse = |text| asset.parse(text).map_err(Exit::Input.about("the opening balance"));
        let (least, most) = (parse(low)?, parse(high)?);
        if least > most {
            return Err(
                Exit::Input.because("the opening balance's low bound is above its high one")
            );
        }
        bounds.iter().try_for_each(|typed| plain::confirm(&asset, typed))?;

        let (keys, card_file) = (Keys::generate(), self.dir.join("card.json"));
        let card = keys
            .card(&self.name, address, low, high)
            .map_err(|error| Exit::Input.because(error))?;
        if files::is_present(&card_file)? {
            return Err(files::exists(&card_file));
        }
        config::write_member(&self.dir, &keys, self.http, "lazy")?;
        files::create_json(&card_file, Access::Public, &card)?;
        announce(format_args!(
            "{} opens with {}.\n\
             Send {} to whoever runs `qaat genesis`. The other files are secret.\n\
             Save the genesis as {}, and then run:\n  qaat setup --config {}",
            card.name(),
            plain::range(&asset, least, most),
            card_file.display(),
            self.dir.join(GENESIS_FILE).display(),
            self.dir.join(CONFIG_FILE).display()
        ));
        Ok(())
    }

    fn newcomer(&self) -> Result {
        let keys = Keys::generate();
        let card = keys
            .newcomer_card(&self.name, self.address.as_deref())
            .map_err(|error| Exit::Input.because(error))?;
        config::write_newcomer(&self.dir, &keys, &card, self.http, "lazy")?;
        announce(format_args!(
            "{} is a newcomer, since it was given no balance. Its files are secret.\n\
             Its fingerprint is {}\n\
             Ask a member for an invite, and then run:\n  qaat join INVITE --config {} --out request.json",
            card.name(),
            PeerId::from_bytes(card.identity_key()),
            self.dir.join(CONFIG_FILE).display()
        ));
        Ok(())
    }
}
