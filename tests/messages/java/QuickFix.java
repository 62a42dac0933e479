import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.time.LocalDateTime;
import quickfix.DataDictionary;
import quickfix.Message;
import quickfix.field.*;
import quickfix.fix44.TradeCaptureReport;

/** "build" prints an entry and its confirmation; "validate" judges each line on stdin. */
public class QuickFix {
    public static void main(String[] args) throws Exception {
        DataDictionary dictionary = new DataDictionary("FIX44.xml");
        if (args[0].equals("build")) {
            TradeCaptureReport entry = report("ABCFR", "T1", TradeReportType.SUBMIT);
            entry.addGroup(side(Side.BUY, "ABCFR", "TRD001", "A1", PositionEffect.OPEN));
            entry.addGroup(side(Side.SELL, "DEFLO", null, null, ' '));
            TradeCaptureReport confirm = report("DEFLO", "C1", TradeReportType.ACCEPT);
            confirm.set(new TradeReportRefID("20170728:FDAX:ABCFR:T1"));
            confirm.addGroup(side(Side.SELL, "DEFLO", "TRD007", "P1", PositionEffect.CLOSE));
            for (Message message : new Message[] {entry, confirm}) {
                dictionary.validate(new Message(message.toString(), dictionary, true));
                System.out.println(message);
            }
            return;
        }
        var lines = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.ISO_8859_1));
        for (String line; (line = lines.readLine()) != null; ) {
            try {
                Message ack = new Message(line, dictionary, true);
                dictionary.validate(ack);
                System.out.println("valid " + ack.getHeader().getString(MsgType.FIELD)
                        + " " + ack.getChar(ExecType.FIELD));
            } catch (Exception error) {
                System.out.println("invalid " + error.getClass().getSimpleName());
            }
        }
    }

    static TradeCaptureReport report(String sender, String id, int type) {
        LocalDateTime time = LocalDateTime.of(2017, 7, 28, 8, 15);
        TradeCaptureReport report = new TradeCaptureReport(
                new TradeReportID(id), new PreviouslyReported(false), new LastQty(250),
                new LastPx(12200.5), new TradeDate("20170728"), new TransactTime(time));
        report.getHeader().setField(new SenderCompID(sender));
        report.getHeader().setField(new TargetCompID("GATEWAY"));
        report.getHeader().setField(new MsgSeqNum(1));
        report.getHeader().setField(new SendingTime(time));
        report.set(new TradeReportType(type));
        report.set(new TrdType(TrdType.BLOCK_TRADE));
        report.set(new Symbol("FDAX"));
        report.set(new MaturityMonthYear("201709"));
        return report;
    }

    static TradeCaptureReport.NoSides side(
            char buyOrSell, String firm, String trader, String account, char effect) {
        var side = new TradeCaptureReport.NoSides();
        side.set(new Side(buyOrSell));
        side.set(new OrderID("NONE"));
        side.addGroup(party(firm, PartyRole.EXECUTING_FIRM));
        if (trader != null) {
            side.addGroup(party(trader, PartyRole.EXECUTING_TRADER));
            side.set(new Account(account));
            side.set(new PositionEffect(effect));
        }
        return side;
    }

    static TradeCaptureReport.NoSides.NoPartyIDs party(String id, int role) {
        var party = new TradeCaptureReport.NoSides.NoPartyIDs();
        party.set(new PartyID(id));
        party.set(new PartyIDSource(PartyIDSource.PROPRIETARY_CUSTOM_CODE));
        party.set(new PartyRole(role));
        return party;
    }
}
