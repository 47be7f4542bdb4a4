//! `qaat node`.

use std::io::stdin;
use std::path::PathBuf;
use std::pin::pin;

use qaat::net::Transport;
use qaat::web::Webhook;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::oneshot;
use tracing::info;

use super::server::{Credentials, Listener};
use super::waiting;
use crate::cli::config::{self, Settings};
use crate::cli::exit::Result;
use crate::cli::log;

#[derive(clap::Args)]
pub struct Node {
    /// The node's configuration
    #[arg(long, value_name = "FILE", env = "QAAT_CONFIG")]
    config: PathBuf,
    /// Also stop when standard input closes, so that the node never outlives its parent
    #[arg(long, hide = true)]
    stop_with_stdin: bool,
}

impl Node {
    pub fn run(self) -> Result {
        let system = actix::System::new();
        // Before anything that takes time: until this, SIGHUP ends the process.
        let hangups = system.block_on(async { signal(SignalKind::hangup()) })?;
        let settings = Settings::load(&self.config)?;
        log::around(settings.log_level()?, move || system.block_on(self.serve(settings, hangups)))
    }

    async fn serve(self, settings: Settings, hangups: Signal) -> Result {
        let termination = super::termination()?;
        let mut stop = pin!(async {
            tokio::select! {
                () = termination => {}
                () = stdin_closed(), if self.stop_with_stdin => {}
            }
        });
        let (member, listener) = (settings.member()?, Listener::bind(&settings.http)?);
        let (webhooks, transport) = (settings.webhooks()?, settings.transport(&member)?);
        let (closed, quic) = (transport.closed(), transport.local_addr());
        let transport: Box<dyn Transport> = if member.is_founder() {
            Box::new(transport)
        } else if let Some(transport) =
            waiting::wait(&member, transport, &listener, &mut stop).await?
        {
            transport
        } else {
            closed.await;
            return Ok(());
        };
        let node = qaat::Node::start_with(&member, settings.options()?, transport).await?;
        let attached = config::attachments(&self.config)?;
        node.handle().attach_to_backups(attached.clone());
        node.handle().encrypt_backups_to(settings.backup_recipient()?);
        if let Some(schedule) = settings.backup_schedule()? {
            actix::spawn(node.handle().keep_backups(schedule));
        }
        for delivery in Webhook::start_all(webhooks, &node.handle()).await? {
            actix::spawn(delivery);
        }
        let (server, credentials) = listener.serve(node.handle())?;
        actix::spawn(reload_on(hangups, node.handle(), credentials, self.config.clone(), attached));
        let (http, network) = (server.handle(), member.genesis().network_id());
        let mut serving = actix::spawn(server);
        info!(member = member.card().name(), %network, %quic, api = settings.http.url(), "started");

        let failed = tokio::select! {
            () = stop => None,
            ended = &mut serving => Some(ended),
        };
        info!("stopping");
        // The node first: that ends the event streams, and answers the requests that wait.
        node.stop().await;
        tokio::join!(http.stop(true), closed);
        Ok(failed.unwrap_or(Ok(Ok(())))??)
    }
}

async fn reload_on(
    mut hangups: Signal,
    node: qaat::Handle,
    credentials: Credentials,
    config: PathBuf,
    mut attached: Vec<qaat::Attachment>,
) {
    while hangups.recv().await.is_some() {
        credentials.reload(&config);
        attached = config::attachments_after_reload(&config, attached);
        node.attach_to_backups(attached.clone());
    }
}

async fn stdin_closed() {
    let (open, closed) = oneshot::channel::<()>();
    std::thread::spawn(move || {
        _ = std::io::copy(&mut stdin(), &mut std::io::sink());
        drop(open);
    });
    _ = closed.await;
}
