<!-- Busy but flowing, and busier eastwards. -->
<routes>
    <flow id="east" type="skytally.mixed" period="exp(0.9722)" end="9000" departLane="free" departSpeed="max">
        <route edges="east#0 east#1 east#2"/>
    </flow>
    <flow id="west" type="skytally.mixed" period="exp(0.6944)" end="9000" departLane="free" departSpeed="max">
        <route edges="west#0 west#1 west#2"/>
    </flow>
    <flow id="joining" type="skytally.mixed" period="exp(0.1056)" end="9000" departLane="free" departSpeed="max">
        <route edges="bridge#0 on east#1 east#2"/>
    </flow>
    <flow id="leaving" type="skytally.mixed" period="exp(0.0889)" end="9000" departLane="free" departSpeed="max">
        <route edges="west#0 west#1 off bridge#2"/>
    </flow>
    <flow id="north" type="skytally.mixed" period="exp(0.0722)" end="9000" departLane="free" departSpeed="max">
        <route edges="bridge#0 bridge#1 bridge#2"/>
    </flow>
    <flow id="south" type="skytally.mixed" period="exp(0.0944)" end="9000" departLane="free" departSpeed="max">
        <route edges="-bridge#2 -bridge#1 -bridge#0"/>
    </flow>
</routes>
