<?xml version="1.0" encoding="UTF-8"?>
<!-- Of Alice's user profile, the parts that say who signs her groups' keys. -->
<mcptt-user-profile xmlns="urn:3gpp:mcptt:user-profile:1.0" XUI-URI="sip:alice@mcx.example.org" user-profile-index="1">
  <Common index="1">
    <MCPTTUserID><uri-entry>sip:alice@mcx.example.org</uri-entry></MCPTTUserID>
  </Common>
  <OnNetwork index="1">
    <MCPTTGroupInfo>
      <entry>
        <uri-entry>sip:fire@mcx.example.org</uri-entry>
        <anyExt>
          <GroupServerInfo>
            <GMS-Serv-Id><uri-entry>sip:gms@mcx.example.org</uri-entry></GMS-Serv-Id>
            <GroupKMSURI><uri-entry>kms.example.org</uri-entry></GroupKMSURI>
          </GroupServerInfo>
        </anyExt>
      </entry>
    </MCPTTGroupInfo>
  </OnNetwork>
</mcptt-user-profile>
