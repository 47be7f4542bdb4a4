//! A host program with its own actix system and web application, which mounts a node in them.
//!
//! `cargo run --example host` pays once and stops. With `-- --serve` it stays up until Ctrl-C.

mod common;

use actix_web::{App, HttpServer, web};
use common::Outcome;
use qaat::net::{QuicConfig, QuicTransport};
use qaat::web::{Api, Token};
use qaat::{Member, Mode, Node};

async fn start(member: &Member) -> Outcome<Node> {
    let config = QuicConfig::new(member.keys().identity_seed(), member.roster());
    let transport = QuicTransport::bind(member.card().address().parse()?, config)?;
    Ok(Node::start(member, Mode::Lazy, transport).await?)
}

async fn host() -> Outcome {
    // One member is this host's. The other three stand in for the rest of the network.
    let (members, _directory) = common::four_members()?;
    let nodes = futures_util::future::try_join_all(members.iter().map(start)).await?;
    let account = nodes[0].handle();

    // The API and the dashboard live under /payments, beside the host's own routes.
    let token = format!("{:032x}", rand::random::<u128>());
    let api = Api::new(account.clone(), Token::new(&token)?);
    let app = move || {
        App::new()
            .route("/", web::get().to(async || "The host's own page"))
            .service(api.scope("/payments"))
    };
    // Without `h1_allow_half_closed(false)`, a caller that hangs up keeps its connection.
    let server = HttpServer::new(app)
        .h1_allow_half_closed(false)
        .workers(1)
        .disable_signals()
        .bind("127.0.0.1:0")?;
    println!("Dashboard: http://{}/payments/#token={token}", server.addrs()[0]);
    let server = server.run();
    let http = server.handle();
    actix::spawn(server);

    common::pay(&account, &nodes[1].handle()).await?;
    if std::env::args().any(|argument| argument == "--serve") {
        tokio::signal::ctrl_c().await?;
    }

    futures_util::future::join_all(nodes.into_iter().map(Node::stop)).await;
    http.stop(true).await;
    Ok(())
}

fn main() -> Outcome {
    actix::System::new().block_on(host())
}
